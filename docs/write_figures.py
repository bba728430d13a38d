"""Measures the figures of the reference and background pages, and writes each table into its marked block.

python docs/write_figures.py [TABLE ...] [--pglib FOLDER]

Every run is seeded and uses the simulator. `safe-price-rounds` takes its instances from the tests, so that table
needs the tools that `make test` installs.
"""

import argparse
import contextlib
import csv
import json
import random
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from marked_blocks import DOCS, markdown_table, write_block

from apportion.deploy import Result, Scenario, load, run, solve
from apportion.studies.papers import placement
from apportion.studies.papers.experiments import Experiments

PAPERS = DOCS / "background" / "papers.md"
TABLES: dict[str, tuple[Path, Callable[..., str]]] = {}
"""Each table's page, and the function that measures it, by the name of its block."""

_FLAGS = ("algorithm", "rounds", "seed", "clock")


def table_on(page: Path) -> Callable[[Callable[..., str]], Callable[..., str]]:
    """Registers a function as the source of the block that has its name, with hyphens for underscores."""

    def register(measure: Callable[..., str]) -> Callable[..., str]:
        TABLES[measure.__name__.replace("_", "-")] = page, measure
        return measure

    return register


class Case:
    """A scenario with changes. It gives both the run and the command for it, so that a row cannot mislabel a figure."""

    def __init__(self, name: str, changes: dict[str, Any] | None = None, *, secure: bool = False, **keys: Any) -> None:
        self.name, self.changes, self.secure = name, keys | (changes or {}), secure

    def load(self, **keys: Any) -> Scenario:
        return load(self.name, self.changes | keys)

    def run(self, **keys: Any) -> Result:
        return run(self.load(**keys), sim=True, out=False, secure=self.secure)

    def command(self, verb: str = "run") -> str:
        words = ["apportion", verb, self.name, *["--sim"] * (verb == "run"), *["--secure"] * self.secure]
        for key, value in self.changes.items():
            text = value if isinstance(value, str) else json.dumps(value)
            words += [f"--{key}", text] if key in _FLAGS else ["--set", f"{key}={text}"]
        return f"`{shlex.join(words)}`"


def listed(values: Iterable[float], form: str) -> str:
    return ", ".join(format(value, form) for value in values).replace("-", "−")


def span(values: Sequence[float], form: str = "") -> str:
    least, most = format(min(values), form), format(max(values), form)
    return least if least == most else f"{least} to {most}"


def settled_from(rounds: Sequence[float], errors: Sequence[float], within: float = 1e-3) -> int | None:
    """Returns the round from which the error stays within the bound, or None if the last round is outside it."""
    outside = [at for at, error in zip(rounds, errors, strict=True) if not error <= within]
    return None if rounds[-1] in outside else int(max(outside, default=-1)) + 1


def rounds_to_settle(scenario: Scenario) -> int | None:
    series = run(scenario, sim=True, out=False).series
    return settled_from(series["round"], series["error"])


def settling_span(rounds: Sequence[int | None]) -> str:
    settled = [each for each in rounds if each is not None]
    unsettled = [f"{rounds.count(None)} of {len(rounds)} did not settle"] * (None in rounds)
    return "; ".join(([span(settled)] if settled else []) + unsettled)


def traffic(result: Result, count: str = "wire_bytes") -> int:
    return sum(tally[count] for tally in result.summary["traffic"].values())


def saved(document: dict[str, Any]) -> str:
    """Writes a scenario into the current folder, which is a temporary one, and returns the file's name."""
    Path("case.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return "case.toml"


@table_on(PAPERS)
def cloud() -> str:
    def row(case: Case) -> list[str]:
        summary = case.run().summary
        ratio = summary["objective"] / summary["optimal_objective"]
        figures = f"{summary['error']:.3f}", f"{summary['gap']:.4f}", f"{ratio:.3f}", f"{1 + summary['overshoot']:.2f}"
        return [case.command(), *figures]

    header = ["command", "`error`", "`gap`", "cost / optimal cost", "peak use / capacity"]
    return markdown_table(header, map(row, [Case("cloud"), Case("cloud", rounds=30_000)]))


@table_on(PAPERS)
def parking() -> str:
    result = (case := Case("parking")).run()
    rows = [
        [label, *(f"{mean:.3f}" for mean in shares.sum(axis=1).reshape(3, -1).mean(axis=1))]
        for label, shares in ((case.command(), result.allocation), ("the optimum", result.optimum))
    ]
    return markdown_table(["mean of y¹ + y²", "class 1", "class 2", "class 3"], rows)


@table_on(PAPERS)
def power_systems(folder: Path) -> str:
    def row(name: str) -> list[object]:
        command = ["import", "matpower", str(folder / f"pglib_opf_{name}.m"), "-o", file := f"{name}.toml"]
        subprocess.run([sys.executable, "-m", "apportion.cli", *command], check=True, stdout=subprocess.DEVNULL)
        solution = solve(load(file))

        def errors(algorithm: str) -> tuple[Any, Any]:
            result = Case(file, algorithm=algorithm, rounds=60).run()
            use = result.tables["server_series"]
            costs = result.series["objective"] / solution["optimal_objective"]
            return result.series["round"], np.maximum(abs(costs - 1), abs(use["value"] / use["capacity"] - 1))

        rounds = [settled_from(*errors(algorithm), 1e-4) or "over 60" for algorithm in ("one-bit-price", "safe-price")]
        cost, price = solution["optimal_objective"], solution["prices"]["power"]
        return [f"`{name}`", len(solution["optimum"]), f"{cost:,.2f}", f"{price:.4f}", *rounds]

    names = ["case5_pjm", "case24_ieee_rts", "case30_as", "case39_epri", "case118_ieee", "case200_activ"]
    header = ["case", "generators", "least cost, $/h", "price, $/MWh", "`one-bit-price`", "`safe-price`"]
    return markdown_table(header, map(row, names))


@table_on(PAPERS)
def flow() -> str:
    result, phases = (tandem := Case("tandem")).run(), (shifts := Case("shifts")).run().summary["phases"]
    waiting = listed((server["queued"] for server in result.summary["servers"].values()), ".1f")
    rates, worst = listed(result.allocation[:, 0], ".3f"), max(phase["error"] for phase in phases)
    scenario = (workshop := Case("workshop")).load()
    optimal = [agent["rate"] for agent in solve(scenario)["optimum"].values()]
    routes = csv.DictReader(scenario.tables["workshop-agents.csv"].decode().splitlines())
    visits = sum(rate * len(row["route"].split()) for rate, row in zip(optimal, routes, strict=True))
    rows = [
        [tandem.command(), f"rates {rates}; jobs waiting at the servers {waiting}", "the same"],
        [shifts.command(), f"`error` of at most {worst:.3f} at the end of each phase", "even shares"],
        [
            workshop.command("solve"),
            f"rates that add up to {sum(optimal):.3f}, or {visits:.3f} counted at every server",
            "the same optimum in Tables 4 and 6, with a throughput of 157.713",
        ],
    ]
    return markdown_table(["command", "here", "the paper"], rows)


@table_on(PAPERS)
def workshop() -> str:
    def row(algorithm: str, service: str) -> list[str]:
        # `--algorithm` drops the file's parameters, so the file's own algorithm is not named again.
        keys = {} if algorithm == "delay-rate" else {"algorithm": algorithm}
        result = (case := Case("workshop", keys | ({} if service == "fixed" else {"servers.*.service": service}))).run()
        peak = result.summary["peak_in_flight"]
        return [case.command(), f"{result.error:.3f}", span(result.allocation[:, 1], ".2f"), f"{peak:,}"]

    rows = [row(each, service) for each in ("delay-rate", "delay-window") for service in ("fixed", "exponential")]
    return markdown_table(["command", "`error`", "each agent's waiting jobs", "most jobs in flight"], rows)


@table_on(PAPERS)
def hosts() -> str:
    def utilities(case: Case, seeds: int) -> str:
        return listed((case.run(seed=seed).summary["objective"] for seed in range(1, seeds + 1)), ".1f")

    sampling, migration = Case("hosts"), Case("hosts", algorithm="migration")
    scenario = sampling.load()
    header, *lines = (line.split(",") for line in scenario.tables["hosts.csv"].decode().splitlines())
    servers = [
        {
            "name": name,
            "capacity": dict(zip(header[1:], map(float, amounts), strict=True)),
            "neighbours": [lines[(i + step) % len(lines)][0] for step in (-2, -1, 1, 2)],
        }
        for i, (name, *amounts) in enumerate(lines)
    ]
    Path("guests.csv").write_bytes(scenario.tables["guests.csv"])
    ring = Case(saved({"algorithm": "migration", "servers": servers, "agents": scenario.document["agents"]}))
    rows = [
        [sampling.command("solve"), f"at most {listed([solve(scenario)['optimal_objective']], '.2f')}"],
        [f"{sampling.command()}, seeds 1 to 4", utilities(sampling, 4)],
        [f"{migration.command()}, seeds 1 to 5", utilities(migration, 5)],
        ["`migration` on a ring where each server has four neighbours, seeds 1 to 4", utilities(ring, 4)],
    ]
    return markdown_table(["run", "total utility"], rows)


@table_on(PAPERS)
def sample_sizes() -> str:
    (section,) = placement.sections(Experiments(quick=False))
    (table,) = section.tables
    rows = [[cell.replace("-", "−") for cell in row] for row in table.rows]
    notes = [
        f"- {chart.title}. {chart.note}".replace("The best of 6,905 samples. ", "") for chart in section.charts[1:]
    ]
    return "\n".join([markdown_table(table.header, rows), "", *notes])


@table_on(PAPERS)
def routing() -> str:
    def solved(case: Case) -> list[str]:
        return [case.command("solve"), f"throughput {solve(case.load())['optimal_objective']:.5f}", ""]

    def simulated(case: Case) -> list[str]:
        summary = case.run().summary
        best = f"throughput {summary['optimal_throughput']:.5f} at delay {summary['optimal_mean_delay']:.2f}"
        return [case.command("solve"), best, f"{summary['throughput']:.3f} at {summary['mean_delay']:.3f}"]

    costs, summary = solve((spares := Case("spares")).load())["costs"], spares.run().summary
    rows = [
        simulated(Case("parallel")),
        *(solved(Case("parallel", {"parameters.max_delay": delay})) for delay in (0.75, 0.5, 0.4)),
        simulated(Case("common-buffer")),
        simulated(Case("tree")),
        [
            spares.command("solve"),
            f"costs {listed(costs, '.3f')} for 0 to {len(costs) - 1} spares",
            f"{summary['objective']:.3f} with {summary['spares']} spares",
        ],
    ]
    return markdown_table(["command", "the optimum", "with `run --sim` in place of `solve`"], rows)


@table_on(PAPERS)
def hotspot() -> str:
    exchange, fixed = Case("hotspot"), Case("hotspot", algorithm="fixed-slots")
    solution = solve(exchange.load())
    slots = listed(sorted((server["slots"] for server in solution["optimum"].values()), reverse=True), "g")
    document = fixed.load().document
    (server,), stream = document["servers"], document["agents"][0]  # the phases differ only in which server is busy
    loads, n = [stream["rate"] * part / server["rate"] for part in stream["split"].values()], server["slots"]
    expected = sum(load**n / sum(load**k for k in range(n + 1)) for load in loads)
    losses = (exchange.run(seed=seed).summary["objective"] for seed in range(1, 6))
    rows = [
        [exchange.command("solve"), f"{solution['optimal_objective']:.5f}, with {slots} slots"],
        [f"{exchange.command()}, seeds 1 to 5", listed(losses, ".3f")],
        [fixed.command(), f"{fixed.run().summary['objective']:.3f}"],
        ["those fixed slots, by the M/M/1/n formula", f"{expected:.5f}"],
    ]
    return markdown_table(["command", "summed loss"], rows)


@table_on(DOCS / "reference" / "baselines.md")
def baselines() -> str:
    cases = [Case("cloud", algorithm=algorithm, rounds=100) for algorithm in ("dual-gradient", "admm", "gossip")]
    cases.append(Case("cloud", {"faults.loss": 0.3}, algorithm="gossip", rounds=100))
    rows = [[case.command(), rounds_to_settle(case.load()) or "not settled"] for case in cases]
    return markdown_table(["command", "`error` stays within 10⁻³ from round"], rows)


@table_on(DOCS / "reference" / "masking.md")
def masked_bytes() -> str:
    cases = [Case("cloud", algorithm=algorithm, rounds=100) for algorithm in ("aimd", "dual-gradient")]
    rows = [
        [case.command(), *(f"{traffic(case.run(masked=masked)) / 1000:.0f} kB" for masked in (False, True))]
        for case in cases
    ]
    return markdown_table(["command", "wire bytes", "with `--set masked=true`"], rows)


@table_on(DOCS / "reference" / "masking.md")
def masked_drift() -> str:
    document = {"servers": [{"capacity": {"x": 6}}], "agents": [{"cost": "x^2"}, {"cost": "2 * x^2"}]}
    file = saved(document | {"algorithm": "admm", "rounds": 400, "clock": "wall", "faults": {"clock_drift": 0.02}})

    def worst(algorithm: str, masked: bool) -> str:
        runs = (Case(file, algorithm=algorithm, masked=masked).run(seed=seed).series for seed in range(1, 11))
        error = max(series["error"][series["round"] > 200].max() for series in runs)
        return "under 0.1%" if error < 1e-3 else f"{error:.1%}"

    algorithms = ("aimd", "one-bit-price", "dual-gradient", "admm")
    rows = [[f"`{each}`", worst(each, masked=False), worst(each, masked=True)] for each in algorithms]
    return markdown_table(["algorithm", "not masked", "masked"], rows)


@table_on(DOCS / "background" / "security.md")
def curve_bytes() -> str:
    def row(case: Case) -> list[str]:
        result = case.run()
        return [case.command(), f"{traffic(result):,}", f"{traffic(result) / traffic(result, 'messages'):.0f}"]

    cases = [Case("cloud", rounds=100, secure=secure) for secure in (False, True)]
    return markdown_table(["command", "wire bytes", "mean bytes in a message"], map(row, cases))


@table_on(DOCS / "reference" / "safe-price.md")
def safe_price_rounds() -> str:
    sys.path.append(str(DOCS.parent / "tests"))
    from limits import SHAPES, one_level, three_levels

    rows = []
    for servers, build, label, faults, rounds in [
        ("one", one_level, "none", {}, 30),
        ("three levels", three_levels, "none", {}, 60),
        ("three levels", three_levels, "30% loss", {"loss": 0.3}, 200),
        ("three levels", three_levels, "a delay of 5 rounds on each hop", {"delay": 5}, 500),
    ]:
        settled = [
            rounds_to_settle(load(build(random.Random(seed), shape, rounds=rounds, faults=faults, seed=seed)))
            for shape in SHAPES
            for seed in range(10)
        ]
        rows.append([servers, label, settling_span(settled)])
    return markdown_table(["servers", "faults", "rounds"], rows)


@table_on(DOCS / "reference" / "safe-price.md")
def safe_price_coupled() -> str:
    def instance(coupling: float, seed: int) -> Scenario:
        draw = random.Random(seed).uniform
        agents = [
            {"cost": f"{draw(1, 4)} * (x^2 + {coupling} * x * y + y^2) + {draw(0, 2)} * x + {draw(0, 2)} * y"}
            for _ in range(6)
        ]
        servers = [{"capacity": {"x": 6}}, {"capacity": {"y": 3}}]
        return load(saved({"algorithm": "safe-price", "rounds": 300, "servers": servers, "agents": agents}))

    rows = [[c, settling_span([rounds_to_settle(instance(c, seed)) for seed in range(5)])] for c in (0.5, 1.6, 1.9, 2)]
    return markdown_table(["c", "rounds"], rows)


@table_on(DOCS / "reference" / "routing.md")
def routing_proofs() -> str:
    def row(case: Case) -> list[object]:
        solution = solve(case.load())
        gap = solution["certificate"]["gap"]
        shown = "under 10⁻⁹" if gap < 1e-9 else np.format_float_positional(gap, precision=1, fractional=False)
        return [case.command("solve"), solution["jobs"], f"{solution['states']:,}", shown]

    cases = [Case("tree"), *(Case("tree", {"parameters.max_delay": delay}) for delay in (1.2, 1.3))]
    cases.append(Case("common-buffer", {"servers.*.slots": 10}))
    return markdown_table(["command", "most jobs under the policy", "the policy's states", "`gap`"], map(row, cases))


def measured(name: str, pglib: Path | None = None) -> str:
    """Returns the content of a block. Any scenario files that it needs go into a temporary folder."""
    _, measure = TABLES[name]
    arguments = [pglib.resolve()] if pglib and measure is power_systems else []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return measure(*arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the manual's figures, and write them into its pages.")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"by default all of: {', '.join(TABLES)}")
    parser.add_argument("--pglib", type=Path, metavar="FOLDER", help="the PGLib-OPF cases, for power-systems")
    arguments = parser.parse_args()
    for name in arguments.tables:
        if name not in TABLES:
            parser.error(f"no table is named {name!r}. Choose from: {', '.join(TABLES)}")
    if "power-systems" in arguments.tables and not arguments.pglib:
        parser.error("power-systems needs the PGLib-OPF cases. Name their folder with --pglib")
    for name in arguments.tables or TABLES:
        if name == "power-systems" and not arguments.pglib:
            print(f"{name}: left as it is, because --pglib was not given", flush=True)
            continue
        page, _ = TABLES[name]
        write_block(page, name, measured(name, arguments.pglib))
        print(f"{name}: written to {page.relative_to(DOCS.parent)}", flush=True)


if __name__ == "__main__":
    main()
