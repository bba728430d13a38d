"""The terminal gives the answer first, and each number with its label and its unit."""

import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from apportion.cli.app import app
from apportion.cli.display import show_study
from apportion.problems.words import percent, size
from apportion.studies.spread import spread

from support import TESTS, apportion, buffers, flow, placement, routing, share, write

PAIR = ["x^2", "2 * x^2"]  # of 6 units they take 4 and 2, at a total cost of 24 and a marginal cost of 8


def printed(*arguments):
    """What a command prints, run in this process."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def facts(text):
    """The lines between the heading and the first table, each with single spaces."""
    return [" ".join(line.split()) for line in text.split("\n\n")[0].splitlines()[1:]]


def headers(text):
    """The cells of the line above each table's rule."""
    return [re.split(" {2,}", line.strip()) for line in re.findall("(?m)^(.*)\n─+$", text)]


def one_queue():
    """The server is offered twice what it can serve, and a mean delay of 5/3 allows 2 jobs in it."""
    return routing({"only": {"rate": 1}}, ["only"], max_rate=2, max_delay=5 / 3)


def one_car():
    """It needs 3, and the site can give it 2 in the hour for which it stays."""
    agents = [{"name": "car", "weight": 1, "max": 5, "need": {"power": 3}, "leave": 60}]
    servers = [{"name": "site", "limit": {"power": 2}}]
    return write({"algorithm": "safe-price", "round_seconds": 60, "rounds": 60, "servers": servers, "agents": agents})


@pytest.fixture(autouse=True)
def _wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")


@pytest.mark.parametrize(
    ("scenario", "answer", "header"),
    [
        (
            lambda: share(PAIR),
            ["Optimal cost 24 summed over the agents", "Marginal cost 8 per unit of x"],
            ["agent", "units of x"],
        ),
        (
            lambda: flow([{"route": ["s"], "max_rate": 9}] * 2, {"s": 2}),  # each gets a rate of 1, and ln 1 is 0
            ["Optimal utility"],
            ["agent", "rate (jobs per time unit)", "waiting (jobs)"],
        ),
        (
            lambda: placement(["log(x)"], [{"x": 1}, {"x": 0.5}]),
            ["Optimal utility 0 summed over the agents"],
            ["agent", "server", "units of x"],
        ),
        (
            one_queue,  # M/M/1/2 at a load of 2 is busy 6/7 of the time
            ["Optimal throughput 0.857142857 jobs per time unit", "Mean delay 1.66666667 time units"],
            ["agent", "rate (jobs per time unit)"],
        ),
        (
            lambda: buffers([1, 1], [0.5, 0.5], rate=2),  # each M/M/1/1 at a load of 1 loses half its jobs
            ["Optimal summed loss 1 (the sum of the servers' loss probabilities)"],
            ["server", "slots (jobs)"],
        ),
        (
            one_car,
            ["Optimal delivery 2 unit-hours", "Asked for 3 unit-hours"],
            ["agent", "need", "delivered", "possible"],
        ),
    ],
    ids=["share", "flow", "placement", "routing", "buffers", "needs"],
)
def test_solve_opens_with_the_optimum_and_gives_the_units(scenario, answer, header):
    text = printed("solve", scenario())
    assert [line[: len(words)] for line, words in zip(facts(text), answer, strict=False)] == answer
    assert headers(text) == [header]


def test_each_different_price_in_a_tree_is_per_unit_and_names_its_server():
    """The branch holds a to 1 and b takes the other 4, so their marginal utilities are 1 and 1/4."""
    servers = [{"name": "top", "limit": {"x": 5}}, {"name": "branch", "parent": "top", "limit": {"x": 1}}]
    servers.append({"name": "roomy", "parent": "top", "limit": {"x": 9}})
    agents = [{"name": "a", "weight": 1, "server": "branch"}, {"name": "b", "weight": 1, "server": "roomy"}]
    assert facts(printed("solve", write({"algorithm": "safe-price", "servers": servers, "agents": agents})))[1:4] == [
        "Marginal cost -0.25 per unit of x at top",
        "-1 per unit of x at branch",
        "--json gives the prices at all 3 servers",
    ]


def test_a_bound_is_never_called_the_optimum():
    file = placement(["log(x)"] * 20, [{"x": 1}, {"x": 2}, {"x": 3}], rounds=3)
    solved, ran = printed("solve", file), printed("run", file, "--sim")
    assert solved.startswith("case: a bound on the central optimum\n  Utility at most ")
    assert facts(ran)[1].startswith("From the bound gap ")
    assert all("Certificate the bound is proven" in " ".join(facts(text)) for text in (solved, ran))


@pytest.mark.parametrize(
    ("scenario", "length", "subject", "objective"),
    [
        (lambda: share(PAIR), ["--rounds", 20], "in the shares", "Cost .* summed over the agents"),
        (lambda: "tandem", ["--duration", 2], "in the rates", "Utility .* summed over the agents"),
        (lambda: placement(["log(x)"], [{"x": 2}, {"x": 3}]), ["--rounds", 9], "in the utility", "Utility .* agents"),
        (one_queue, ["--duration", 50], "in throughput or delay", "Throughput .* jobs per time unit"),
        (lambda: buffers([2, 2], [0.8, 0.2]), ["--duration", 50], "in the summed loss", r"Summed loss .*ities\)"),
        (one_car, [], "in the amount delivered", "Delivery .* unit-hours"),
    ],
    ids=["share", "flow", "placement", "routing", "buffers", "needs"],
)
def test_a_run_opens_with_its_outcome_its_distance_and_its_objective(scenario, length, subject, objective):
    lines = facts(printed("run", scenario(), "--sim", *length))
    assert lines[0].startswith("Outcome ")
    assert re.match(f"From the optimum .*% {subject}", lines[1])
    assert re.fullmatch(rf"{objective}, against \S+ at the optimum", lines[2])
    assert lines[-1].startswith("Ran in the simulator")


@pytest.mark.parametrize(
    ("scenario", "length", "subject"),
    [
        (lambda: share(PAIR), ["--rounds", 5], "for the error"),
        (lambda: "tandem", ["--duration", 2], "for the error"),
        (lambda: placement(["log(x)"], [{"x": 2}, {"x": 3}]), ["--rounds", 9], "for the gap"),
        (one_queue, ["--duration", 50], "for the gap"),
        (lambda: buffers([2, 2], [0.8, 0.2]), ["--duration", 50], "for the gap"),
        (one_car, [], "for the error and for the overshoot"),
    ],
    ids=["share", "flow", "placement", "routing", "buffers", "needs"],
)
def test_a_run_gives_its_tolerance_and_what_must_be_within_it(scenario, length, subject):
    assert f"Tolerance 3% {subject}" in facts(printed("run", scenario(), "--sim", "--set", "tolerance=0.03", *length))


def test_the_gap_of_a_share_run_is_what_the_terminal_says_it_is():
    text = printed("run", share(PAIR), "--sim", "--algorithm", "aimd", "--rounds", 20, "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    unused = 6 - sum(own["x"] for own in summary["allocation"].values())
    assert summary["gap"] == pytest.approx((summary["objective"] + 8 * unused - 24) / 24)
    assert "valuing unused or exceeded capacity at the optimal price" in text


def test_the_times_of_faults_and_phases_have_their_unit():
    text = printed("run", share(PAIR, rounds=40, faults={"crash": [{"name": "a", "at": 10, "back_at": 20}]}), "--sim")
    assert "Times are in rounds." in text
    assert [header[0] for header in headers(text)] == ["fault", "phase (rounds)", "server", "plane"]


def test_on_a_narrow_terminal_a_long_line_wraps_beside_its_label(monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    lines = printed("solve", share(PAIR)).split("\n\n")[0].splitlines()[1:]
    assert max(map(len, lines)) <= 60
    assert re.fullmatch(r" {21}\S.*\)", lines[-1])


def test_overhead_prints_its_answer_and_one_table_and_leaves_the_rest_to_its_page():
    text = apportion("overhead", share(PAIR, rounds=60), "--agents", "2,4", "--out", "out").stdout
    largest = json.loads(Path("out/summary.json").read_text())["sizes"][-1]
    wire, reach = size(largest["per_unit"]["all"]["wire_bytes"]), largest["to_reach"][-1]
    assert facts(text)[0] == f"At 4 agents {wire} on the wire per round"
    assert headers(text) == [
        [
            "agents",
            "wire bytes per round",
            "signal bits per round",
            "rounds to 0.1%",
            "bytes to 0.1%",
            "central planner",
        ]
    ]
    bits = largest["per_unit"]["signal"]["information_bits"]
    row = f"4 {wire} {bits:.4g} {reach['at']} {size(reach['wire_bytes'])} {size(largest['central']['wire_bytes'])}"
    assert row in " ".join(text.split())
    assert text.endswith("for the plots and 6 more tables\n")
    assert Path("out/report.html").read_text(encoding="utf-8").count("<table>") == 1 + 6


def test_overhead_says_so_if_not_even_the_easiest_goal_was_reached():
    text = apportion("overhead", "cloud", "--agents", 4, "--rounds", 3).stdout
    assert "rounds to 10%" in headers(text)[0]
    assert text.count("not reached") == 2


def test_a_sweep_opens_with_the_closest_combination_and_its_distance_in_percent():
    text = apportion("sweep", share(PAIR), "--vary", "rounds=2,12", "--seeds", 1, "--out", "out").stdout
    longer = json.loads(Path("out/summary.json").read_text())["points"][1]["metrics"]
    distance = next(row["mean"] for row in longer if row["metric"] == "distance")
    assert facts(text)[0] == f"Closest rounds = 12, at a mean distance of {percent(distance)}"


def test_a_sweep_names_its_objective_and_gives_the_optimum_beside_it():
    text = apportion("sweep", share(PAIR, rounds=5), "--seeds", 1).stdout
    assert headers(text) == [["distance", "cost", "optimum", "wire bytes"]]
    assert re.search(r"(?m) 24 +\S+ k?(B|bytes)$", text)


def test_a_sweep_of_agents_with_needs_gives_both_parts_of_the_distance():
    text = apportion("sweep", one_car(), "--seeds", 1).stdout
    assert headers(text) == [["distance", "error", "overshoot", "delivery", "optimum", "wire bytes"]]
    assert "The distance of a run is the larger of its error and its overshoot." in text
    assert "The delivery (unit-hours) is what is optimised" in " ".join(text.split())


def test_a_sweep_that_is_too_wide_is_printed_in_parts_with_whole_names(monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    text = apportion("sweep", one_car(), "--vary", "algorithm=dual-gradient", "--seeds", 1).stdout
    assert text.count("\n dual-gradient ") == len(headers(text)) > 1
    columns = [cell for header in headers(text) for cell in header[1:]]
    assert columns == ["distance", "error", "overshoot", "delivery", "optimum", "wire bytes"]


def test_an_audit_that_is_too_wide_is_printed_in_parts_with_no_empty_row(monkeypatch, capsys):
    document = json.loads((TESTS / "released" / "audit" / "summary.json").read_text(encoding="utf-8"))
    column = document["columns"][0] | {"table": 0}
    column["figures"]["bytes to 1%"] = spread([5000])
    central = {"wire_bytes": 1200, "distance": 0.0}
    document |= {"columns": [column], "tables": [column | {"seeds": [1], "problem": "share", "central": central}]}
    monkeypatch.setenv("COLUMNS", "60")
    show_study(document, Path("out"))
    first, second = capsys.readouterr().out.split("(continued)")
    assert "agents send" in first
    assert ("agents send" in second, "1.2 kB" in second) == (False, True)


def test_report_prints_a_row_for_each_run_before_the_path():
    file, names = share(PAIR, rounds=20), {"first": "aimd", "second": "admm"}
    for folder, algorithm in names.items():
        printed("run", file, "--sim", "--algorithm", algorithm, "--out", folder)
    text = printed("report", *names, "--out", "both.html")
    assert headers(text) == [["run", "algorithm", "outcome", "error", "gap", "overshoot", "wire bytes"]]
    for folder, algorithm in names.items():
        error = percent(json.loads(Path(folder, "summary.json").read_text())["error"])
        assert re.search(f"{folder} +{algorithm} +(not )?converged +{re.escape(error)} ", text)
    assert text.endswith("The report is both.html\n")
    assert json.loads(printed("report", *names, "--out", "again.html", "--json")) == {"report": "again.html"}


def test_an_import_first_says_what_it_wrote():
    text = printed("import", "matpower", TESTS.parent / "examples" / "four_buses.m", "-o", "grid.toml")
    assert text.startswith("Wrote grid.toml. Run it with: apportion run grid.toml\nUsed 3 generators")


def test_the_help_cuts_no_command_short():
    commands = apportion("--help", env={"COLUMNS": "80"}).stdout.partition("Commands:")[2]
    assert "overhead" in commands
    assert "..." not in commands
