"""Says what an algorithm depends on, in plain sentences that follow from its column of the scorecard."""

from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.message import Plane

from .audit_experiments import OWN_CLOCKS
from .audit_rows import NOTABLE, Column, interval, is_broken, is_exposed, level, median, percent


def in_sentences(column: Column) -> str:
    return " ".join(filter(None, (_roles(column), _faults(column), _conduct(column), _untested(column))))


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _roles(column: Column) -> str:
    pairs = {(link["from"], link["to"]) for link in column["links"] if link["plane"] == Plane.SIGNAL}
    needs = ["a control unit"] * any(Kind.CONTROL_UNIT in pair for pair in pairs)
    needs += ["signals from its servers"] * any(sender == Kind.SERVER for sender, _ in pairs)
    needs += ["messages between neighbouring agents"] * ((Kind.AGENT, Kind.AGENT) in pairs)
    if known := len(column["common_knowledge"]):
        needs.append(f"{known} setting{'s' * (known > 1)} worked out from the whole problem")
    return f"It depends on {_listed(needs)}." if needs else "It sends no signal."


def _faults(column: Column) -> str:
    limits = column.get("limits", {})
    causes = [
        f"a {fault} of {level(fault, own['breaks_at'], column['unit'])}"
        for fault, own in limits.items()
        if own["breaks_at"]
    ]
    causes += ["clocks that drift"] * is_broken(column, OWN_CLOCKS)
    if causes:
        return f"It breaks under {' or '.join(causes)}."
    return "No loss or delay that was tried broke it." * bool(limits)


def _conduct(column: Column) -> str:
    sentences = []
    if (median(column, f"{Kind.CONTROL_UNIT} down: worst") or 0) >= 1:
        sentences.append("It stops working while its control unit is down.")
    if (overshoot := median(column, "overshoot")) is not None and overshoot > NOTABLE:
        sentences.append(f"It exceeds a capacity by up to {percent(overshoot)} even with no fault.")
    if median(column, "cheater gains") is not None and interval(column, "cheater gains")[0] > NOTABLE:
        sentences.append("An agent gains by cheating.")
    if is_exposed(column, "leak: server"):
        sentences.append("A server can estimate the agents' costs.")
    return " ".join(sentences)


def _untested(column: Column) -> str:
    """Names the tests that were not made, so that the lack of a finding is not read as a pass."""
    questions = ["whether an agent gains by cheating"] * (median(column, "cheater gains") is None)
    if "leak: blind guess" not in column["figures"] and Kind.SERVER in column["given"]:
        questions.append("whether a server can estimate the agents' costs")
    return f"The audit did not test {', or '.join(questions)}." * bool(questions)
