"""The lines and sums in the report of a run or a solution. Each function returns nothing if there are none."""

from apportion.problems.report import Line, Plot, Summary
from apportion.problems.words import Fact, Table, count, number, percent

_MOST_SHOWN = 30
_KINDS = {"lines": ("line", "flow"), "sums": ("sum", "value")}


def sum_facts(summary: Summary) -> list[Fact]:
    facts = []
    for key, (word, _) in _KINDS.items():
        if fullest := _fullest(summary, key):
            binding, (name, first) = sum(bool(each["price"]) for _, each in fullest), fullest[0]
            priced = f"{binding:,} of {count(len(summary[key]), word)} with a binding limit at the optimum"
            loaded = f"the fullest is {name}, at {percent(first['loading'])} of its limit"
            facts.append((key.capitalize(), f"{priced}; {loaded}"))
    if prices := [price for price in summary.get("bus_prices", {}).values() if price is not None]:
        extent = f"from {number(min(prices), 7)} to {number(max(prices), 7)}"
        facts.append(("Bus prices", f"{extent} per unit of power, at the optimum"))
    return facts


def sum_tables(summary: Summary) -> list[Table]:
    tables = []
    for key, (word, value) in _KINDS.items():
        columns = (value, "optimum", "min", "max", "price") if "status" in summary else (value, "min", "max", "price")
        rows = [
            [name, *(number(each[column], 6) for column in columns), percent(each["loading"])]
            for name, each in _fullest(summary, key)[:_MOST_SHOWN]
        ]
        header = (word, *columns[:-1], "price per unit", "loading")
        note = "Flows and their bounds are in units of power. " * (key == "lines")
        note += "A price is the change in the optimal cost per unit by which the bound rises. "
        note += f"Loading is 100% at a bound. {key}.csv has every {word}."
        tables.append(Table(header, rows, title=f"The fullest {key}", note=note, most=10))
    return tables


def sum_plots(summary: Summary) -> list[Plot]:
    plots = []
    for key, (word, _) in _KINDS.items():
        if fullest := dict(_fullest(summary, key)[:_MOST_SHOWN]):
            bars = Line("last round", list(fullest), [100 * each["loading"] for each in fullest.values()])
            plots.append(Plot(f"The fullest {key} in the last round", f"{word} (name)", "loading (% of limit)", [bars]))
    if prices := {bus: price for bus, price in summary.get("bus_prices", {}).items() if price is not None}:
        bars = Line("price", list(prices), list(prices.values()))
        plots.append(Plot("Each bus's price at the optimum", "bus (name)", "price (cost per unit)", [bars]))
    return plots


def _fullest(summary: Summary, key: str) -> list[tuple[str, Summary]]:
    bounded = [(name, each) for name, each in summary.get(key, {}).items() if each["loading"] is not None]
    return sorted(bounded, key=lambda item: -item[1]["loading"])
