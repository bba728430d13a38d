"""The page of `apportion overhead`."""

from typing import Any

from apportion.problems.words import Table, count, number, percent, size
from apportion.protocol.messages.traffic import COUNTS
from apportion.report.charts import Chart
from apportion.report.page import Page, Section

_HEADER = ("messages", "papers' bits", "payload bytes", "wire bytes")
_ALL_ROWS = 1000


def overhead_page(document: dict[str, Any]) -> Page:
    sizes, growth, unit = document["sizes"], document["growth"], document["unit"]
    step = "round" if unit == "round" else "time unit"
    last = sizes[-1]["per_unit"]
    cost = f"{number(last['signal']['information_bits'], 4)} of the papers' bits and {size(last['all']['wire_bytes'])}"
    facts = [(f"At {count(sizes[-1]['agents'], 'agent')}", f"a {unit} takes {cost} on the wire")]
    if uplink := last["signal"].get("uplink_bits"):
        facts.append(
            ("Uplink", f"the servers' readings take {number(uplink, 4)} bits more, which the papers leave out")
        )
    if len(sizes) > 1:
        bits, wire = _power(growth["signal"]["information_bits"]), _power(growth["all"]["wire_bytes"])
        facts.append(
            (
                "Growth with agents",
                f"bits {bits}, wire bytes {wire}, busiest process {_power(growth['busiest']['wire_bytes'])}",
            )
        )
    tables = [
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
        facts=facts,
        sections=[Section("Overhead", charts=_charts(sizes, unit, step), tables=tables)],
    )


def _power(exponent: float | None) -> str:
    return "none" if exponent is None else f"n^{round(exponent, 2) + 0.0:.2f}"


def _by_plane(sizes: list[dict[str, Any]], key: str, title: str) -> Table:
    rows = [
        [f"{each['agents']:,}", plane, *(number(counts[name], 4) for name in COUNTS)]
        for each in sizes
        for plane, counts in each[key].items()
    ]
    return Table(("agents", "plane", *_HEADER), rows, names=2, title=title, most=_ALL_ROWS)


def _to_reach(sizes: list[dict[str, Any]], step: str) -> Table:
    def cost(reach: dict[str, Any]) -> str:
        return "not reached" if reach["at"] is None else f"{number(reach['at'], 4)}, {size(reach['wire_bytes'])}"

    def central(figures: dict[str, Any]) -> str:
        return "not solved" if figures["distance"] is None else f"1, {size(figures['wire_bytes'])}"

    rows = [[f"{each['agents']:,}", *map(cost, each["to_reach"]), central(each["central"])] for each in sizes]
    return Table(
        ("agents", *(f"within {reach['within'] * 100:g}%" for reach in sizes[0]["to_reach"]), "central, exact"),
        rows,
        title=f"{step.capitalize()}s and wire bytes to come close to the optimum and stay there",
        note="The central baseline sends every agent's and server's data to one process, and gets the shares back.",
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
        note="In lock-step every round is opened by a message. On the wall clock a rule may let silence mean 0.",
    )


def _charts(sizes: list[dict[str, Any]], unit: str, step: str) -> list[Chart]:
    agents = [each["agents"] for each in sizes]

    def chart(title: str, y: str, lines: dict[str, list[float | None]]) -> Chart:
        made = Chart(title, "agents (count)", y, log_x=True, log_y=True)
        for colour, (name, values) in enumerate(lines.items()):
            made.line(name, agents, [value or None for value in values], colour, marked=True)
        return made

    planes = {plane: [each["per_unit"][plane]["wire_bytes"] for each in sizes] for plane in ("signal", "use", "upkeep")}
    bits = {"papers' bits / 8": [each["per_unit"]["signal"]["information_bits"] / 8 for each in sizes]}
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
            "The cost of coming close",
            "traffic (bytes)",
            reach | {"central": [each["central"]["wire_bytes"] for each in sizes]},
        ),
    ]
