"""What an algorithm leans on, in plain sentences that follow from its column of the scorecard."""

from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.message import Plane

from .audit_rows import EXPOSED, NOTABLE, Column, interval, is_broken, level, median, percent


def leans_on(column: Column) -> str:
    return " ".join(filter(None, (_roles(column), _faults(column), _conduct(column))))


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _roles(column: Column) -> str:
    pairs = {(link["from"], link["to"]) for link in column["links"] if link["plane"] == Plane.SIGNAL}
    needs = ["a control unit"] * any(Kind.CONTROL_UNIT in pair for pair in pairs)
    needs += ["signals from its servers"] * any(sender == Kind.SERVER for sender, _ in pairs)
    needs += ["messages between neighbouring agents"] * ((Kind.AGENT, Kind.AGENT) in pairs)
    if known := len(column["common_knowledge"]):
        needs.append(f"{known} setting{'s' * (known > 1)} worked out from the whole problem")
    return f"It leans on {_listed(needs)}." if needs else "It sends no signal."


def _faults(column: Column) -> str:
    limits = [(fault, own) for fault, own in column.get("limits", {}).items()]
    breaks = [f"a {f} of {level(f, own['breaks_at'], column['unit'])}" for f, own in limits if own["breaks_at"]]
    lasting = [f"a crash of {'the' if kind is Kind.CONTROL_UNIT else 'one'} {kind.replace('-', ' ')}" for kind in Kind if is_broken(column, f"{kind} down")]
    causes = breaks + ["clocks that drift"] * is_broken(column, "own clocks") + lasting
    if causes:
        return f"It breaks under {_listed(causes)}{', each alone' * (len(causes) > 1)}."
    return "No fault that was tried broke it." * bool(limits)


def _conduct(column: Column) -> str:
    flaws = []
    if (overshoot := median(column, "overshoot")) is not None and overshoot > NOTABLE:
        flaws.append(f"it exceeds a capacity by {percent(overshoot)} on its way")
    if median(column, "cheater gains") is not None and interval(column, "cheater gains")[0] > NOTABLE:
        flaws.append("it relies on agents to obey")
    error, blind = median(column, "leak: server"), median(column, "leak: blind guess")
    if error is not None and blind is not None and error < EXPOSED * blind:
        flaws.append("a server can work out the agents' marginal costs")
    return f"{_listed(flaws).capitalize()}." * bool(flaws)
