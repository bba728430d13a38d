"""The page of `apportion overhead`. The terminal prints its facts and its first table."""

from typing import Any

from apportion.problems.words import Fact, Table, count, number, percent, size
from apportion.protocol.messages.traffic import COUNTS
from apportion.report.charts import Chart
from apportion.report.page import Page, Section
from apportion.report.verdict import SIGNAL_BITS_NOTE

_HEADER = ("messages", "signal bits", "payload bytes", "wire bytes")
_CENTRAL_NOTE = (
    "The central planner is a baseline: every agent and server sends its data to one process, which replies."
)


def overhead_page(document: dict[str, Any]) -> Page:
    sizes, growth, unit = document["sizes"], document["growth"], document["unit"]
    step = "round" if unit == "round" else "time unit"
    details = [
        _by_plane(sizes, "per_unit", f"Traffic for each {unit}"),
        _by_plane(sizes, "per_agent", f"Traffic for each agent and {step}"),
        Table(
            ("agents", "name", "kind", "messages", "wire bytes"),
            [
                [
                    f"{each['agents']:,}",
                    *(each["busiest"][key] for key in ("name", "kind")),
                    *(number(each["busiest"][key], 4) for key in ("messages", "wire_bytes")),
                ]
                for each in sizes
            ],
            names=3,
            title=f"The busiest process, sent and received in a {step}",
        ),
        Table(
            ("", *_HEADER),
            [[name, *(_power(fits[key]) if key in fits else "" for key in COUNTS)] for name, fits in growth.items()]
            * (len(sizes) > 1),
            title=f"Growth of the traffic in a {step} with the number of agents n",
        ),
        _to_reach(sizes, step),
        _clocks(sizes),
    ]
    return Page(
        title=f"{document['scenario']}: the overhead of {document['algorithm']}",
        facts=_facts(sizes[-1], unit, step) + ([_growth(growth, step)] if len(sizes) > 1 else []),
        sections=[
            Section("Overhead", charts=_charts(sizes, unit, step), tables=[_overview(sizes, unit, step)]),
            Section("In detail", tables=details, is_detail=True),
        ],
    )


def _facts(largest: dict[str, Any], unit: str, step: str) -> list[Fact]:
    """The answer for the largest number of agents."""
    traffic, busiest = largest["per_unit"], largest["busiest"]
    bits = f"{count(traffic['signal']['information_bits'], 'signal bit')} per {unit}"
    if uplink := traffic["signal"].get("uplink_bits"):
        bits += f", and {count(uplink, 'bit')} more in the servers' readings"
    return [
        (f"At {count(largest['agents'], 'agent')}", f"{size(traffic['all']['wire_bytes'])} on the wire per {unit}"),
        ("Information", bits),
        ("Busiest process", f"{busiest['name']} sends and receives {size(busiest['wire_bytes'])} per {step}"),
    ]


def _growth(growth: dict[str, Any], step: str) -> Fact:
    exponents = {
        f"wire bytes per {step} grow": growth["all"]["wire_bytes"],
        "signal bits": growth["signal"]["information_bits"],
        "the busiest process's bytes": growth["busiest"]["wire_bytes"],
    }
    fits = ", ".join(f"{name} as {_power(exponent)}" for name, exponent in exponents.items() if exponent is not None)
    return "With n agents", fits or "no growth could be fitted"


def _overview(sizes: list[dict[str, Any]], unit: str, step: str) -> Table:
    """A row for each number of agents. It shows the closest goal that every size reached, or else the easiest goal."""
    goals = range(len(sizes[0]["to_reach"]))
    goal = max((at for at in goals if all(each["to_reach"][at]["at"] is not None for each in sizes)), default=0)
    within = f"{sizes[0]['to_reach'][goal]['within'] * 100:g}%"

    def row(each: dict[str, Any]) -> list[str]:
        reach, central = each["to_reach"][goal], each["central"]
        return [
            f"{each['agents']:,}",
            size(each["per_unit"]["all"]["wire_bytes"]),
            number(each["per_unit"]["signal"]["information_bits"], 4),
            *(["not reached"] * 2 if reach["at"] is None else [number(reach["at"], 4), size(reach["wire_bytes"])]),
            "not solved" if central["distance"] is None else size(central["wire_bytes"]),
        ]

    rates = (f"wire bytes per {unit}", f"signal bits per {unit}")
    header = ("agents", *rates, f"{step}s to {within}", f"bytes to {within}", "central planner")
    note = f'"To {within}" is until the run stays within {within} of the optimum. {SIGNAL_BITS_NOTE} {_CENTRAL_NOTE}'
    note += " Its bytes are a total."
    return Table(header, list(map(row, sizes)), names=0, title="By the number of agents", note=note, most=len(sizes))


def _power(exponent: float | None) -> str:
    return "none" if exponent is None else f"n^{round(exponent, 2) + 0.0:.2f}"


def _by_plane(sizes: list[dict[str, Any]], key: str, title: str) -> Table:
    rows = [
        [f"{each['agents']:,}", plane, *(number(counts[name], 4) for name in COUNTS)]
        for each in sizes
        for plane, counts in each[key].items()
    ]
    return Table(("agents", "plane", *_HEADER), rows, names=2, title=title)


def _to_reach(sizes: list[dict[str, Any]], step: str) -> Table:
    def cost(reach: dict[str, Any]) -> str:
        return "not reached" if reach["at"] is None else f"{count(reach['at'], step)}, {size(reach['wire_bytes'])}"

    def central(figures: dict[str, Any]) -> str:
        return "not solved" if figures["distance"] is None else f"at once, {size(figures['wire_bytes'])}"

    rows = [[f"{each['agents']:,}", *map(cost, each["to_reach"]), central(each["central"])] for each in sizes]
    return Table(
        ("agents", *(f"within {reach['within'] * 100:g}%" for reach in sizes[0]["to_reach"]), "central planner"),
        rows,
        title=f"{step.capitalize()}s and wire bytes to come close to the optimum and stay there",
        note=_CENTRAL_NOTE,
    )


def _clocks(sizes: list[dict[str, Any]]) -> Table:
    rows = [
        [
            f"{each['agents']:,}",
            clock,
            *(
                number(sum(figures["per_round"][plane][key] for plane in ("signal", "upkeep")), 4)
                for key in ("messages", "wire_bytes")
            ),
            percent(figures["distance"]),
        ]
        for each in sizes
        for clock, figures in each["clocks"].items()
    ]
    return Table(
        ("agents", "clock", "messages", "wire bytes", "distance"),
        rows,
        names=2,
        title="Signal and upkeep in a round, by clock",
        note="In lock-step a message starts every round. On the wall clock a rule may send nothing in place of a 0.",
    )


def _charts(sizes: list[dict[str, Any]], unit: str, step: str) -> list[Chart]:
    agents = [each["agents"] for each in sizes]

    def chart(title: str, y: str, lines: dict[str, list[float | None]]) -> Chart:
        made = Chart(title, "agents (count)", y, log_x=True, log_y=True)
        for colour, (name, values) in enumerate(lines.items()):
            made.line(name, agents, [value or None for value in values], colour, marked=True)
        return made

    planes = {plane: [each["per_unit"][plane]["wire_bytes"] for each in sizes] for plane in ("signal", "use", "upkeep")}
    bits = {"signal bits / 8": [each["per_unit"]["signal"]["information_bits"] / 8 for each in sizes]}
    reach = {
        f"within {goal['within'] * 100:g}%": [each["to_reach"][position]["wire_bytes"] for each in sizes]
        for position, goal in enumerate(sizes[0]["to_reach"])
    }
    return [
        chart(f"Traffic for each {unit}", f"size (bytes per {unit})", planes | bits),
        chart(
            "The busiest process",
            f"load (bytes per {step})",
            {"load": [each["busiest"]["wire_bytes"] for each in sizes]},
        ),
        chart(
            "Bytes to come close to the optimum",
            "traffic (bytes)",
            reach | {"central": [each["central"]["wire_bytes"] for each in sizes]},
        ),
    ]
