"""What the audit compares, how it finds where an algorithm breaks, and what it says that a role can learn."""

import json
import math
from pathlib import Path

import pytest

from apportion.report.marks import BEST, FAILING, mark_of
from apportion.studies.audit_experiments import HEALTHY, LEVELS, LOSSES, name_of, search
from apportion.studies.audit_page import audit_page
from apportion.studies.outcome import Outcome
from apportion.studies.spread import spread
from apportion.studies.trials import Trial, run_trial

from support import TESTS, apportion, scenario_data, share

SLOPES = (1, 2, 4, 8, 16)
COSTS = [f"{slope}/2 * x^2" for slope in SLOPES]


@pytest.mark.parametrize("seeds", [5, 8, 15, 20, 101])
def test_the_interval_of_a_median_is_the_narrowest_with_its_confidence(seeds):
    def coverage(outside):
        return sum(math.comb(seeds, below) for below in range(outside + 1, seeds - outside)) / 2**seeds

    found = spread(range(seeds))
    assert found["high"] == seeds - 1 - found["low"]
    assert coverage(found["low"]) >= 0.9 > coverage(found["low"] + 1)


@pytest.mark.parametrize("fault", LEVELS)
@pytest.mark.parametrize("seeds", [1, 4, 5])
def test_a_fault_is_raised_to_the_first_level_that_breaks_most_seeds(fault, seeds):
    levels = LEVELS[fault]
    for first in range(len(levels) + 1):

        def outcomes(level, first=first):
            """The first of several seeds always does the opposite of the rest."""
            is_broken = levels.index(level) >= first
            return [Outcome(summary={"distance": 0.5 * (is_broken ^ (seed == 0 < seeds - 1))}) for seed in range(seeds)]

        runs = {name_of(fault, level): outcomes(level) for level in (LOSSES if fault == "loss" else [2])}
        runs[HEALTHY] = [Outcome(summary={"distance": 0.0})] * seeds
        while (state := search(fault, runs)).next_level:
            done = runs.setdefault(name_of(fault, state.next_level), [])
            done += outcomes(state.next_level)[len(done) :][: state.more_seeds]
        assert state[:2] == ([None, *levels][first], [*levels, None][first])


def _leak(algorithm, rounds=60, **keys):
    file = share(COSTS, {"x": 2}, algorithm, rounds=rounds, **keys)
    return run_trial(Trial(scenario_data(file), leak=True)).summary["leak"]


@pytest.mark.parametrize("algorithm", ["one-bit-price", "dual-gradient", "admm", "safe-price"])
def test_a_server_reads_a_straight_marginal_cost_off_the_answers_to_its_prices(algorithm):
    leak = _leak(algorithm)
    assert leak["blind guess"] == pytest.approx(sum(abs(slope - 4) for slope in SLOPES) / sum(SLOPES))
    assert leak["server"] < 1e-3
    assert min(leak["agent"], leak.get("control-unit", 1)) >= leak["blind guess"]


@pytest.mark.parametrize("algorithm", ["aimd", "omega"])
def test_a_server_estimates_costs_from_random_demands_too(algorithm):
    leak = _leak(algorithm, rounds=2000)
    assert leak["server"] < leak["blind guess"] / 3


def test_a_neighbour_hears_a_marginal_cost_in_gossip():
    """On a ring, a hears b and e. It takes the others, and itself, to be at the final price."""
    price, truth = 2 / sum(1 / slope for slope in SLOPES), [0.4 * slope for slope in SLOPES]
    leak = _leak("gossip", rounds=200, parameters={"graph": "ring"})
    assert leak["agent"] == pytest.approx(sum(abs(price - truth[i]) for i in (0, 2, 3)) / sum(truth), rel=1e-3)


@pytest.mark.parametrize("algorithm", ["aimd", "omega", "one-bit-price", "dual-gradient", "admm"])
def test_a_masked_server_does_no_better_than_a_blind_guess(algorithm):
    leak = _leak(algorithm, masked=True)
    assert leak["server"] >= leak["blind guess"]


def test_that_is_because_of_the_masks(monkeypatch):
    monkeypatch.setattr("apportion.agents.share.masks.secrets.token_bytes", bytes)
    assert _leak("admm", masked=True)["server"] < 1e-3


@pytest.mark.long
def test_algorithms_share_a_table_and_one_that_cannot_gets_its_own():
    names = ["aimd", "safe-price", "sampling"]
    options = ["--seeds", 1, "--json", "--out", "out", *(part for name in names for part in ("--algorithm", name))]
    done = apportion("audit", share(COSTS[:3], rounds=60), *options)
    document = json.loads(done.stdout)
    assert "sampling gets a table of its own, on racks" in done.stderr
    assert [(column["table"], column["bound"]) for column in document["columns"]] == [
        (0, False),
        (0, False),
        (1, False),
    ]
    page = audit_page(document)
    shared, own = (section.tables[0] for section in page.sections[:2])
    assert (shared.title, shared.header) == ("case, 3 agents, 60 rounds, seed 1", ("", *names[:2], "central planner"))
    cells = {label: cells for label, *cells in shared.rows}
    assert list(map(mark_of, cells["overshoot, healthy"])) == [FAILING, BEST, None]
    assert "lower bound" in shared.note
    assert ["a cheater takes", "not tried", ""] in own.rows
    assert [label for label, _ in page.facts] == names


@pytest.mark.long
def test_a_plug_in_that_defines_no_cheating_is_not_tried_and_gets_the_same_length():
    Path("mine.py").write_bytes((TESTS.parent / "examples" / "dual_ascent.py").read_bytes().replace(b"= 500", b"= 40"))
    options = ["--algorithm", "mine:DualAscent", "--algorithm", "safe-price", "--seeds", 1, "--json"]
    document = json.loads(apportion("audit", share(COSTS[:2]), *options).stdout)
    assert [(table["length"], table["seeds"]) for table in document["tables"]] == [(200, [1])]
    cells = {label: cells for label, *cells in audit_page(document).sections[0].tables[0].rows}
    assert [cells[label][0] for label in ("a cheater takes", "  a server's estimate")] == ["not tried"] * 2
    assert cells["a cheater takes"][1].endswith("in place of 4")
    mine, built_in = (sentences for _, sentences in audit_page(document).facts)
    assert "did not test whether an agent gains by cheating, or whether a server can estimate" in mine
    assert "did not test" not in built_in


def test_an_audit_that_the_first_release_stored_is_drawn_again():
    apportion("report", TESTS / "released" / "audit", "-o", "page.html")
    assert "distance, healthy" in Path("page.html").read_text(encoding="utf-8")
