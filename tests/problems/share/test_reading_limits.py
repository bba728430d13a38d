"""Limits, trees and schedules as people write them."""

import shutil
from pathlib import Path

import pytest

from apportion.deploy import load, solve
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.scaling import resized

from limits import feeders
from support import refusal, simulate, table, workbook

SITE, NORTH, A = "servers.site.", "servers.north.", "agents.a."


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({SITE + "parent": "north"}, 'the parents form a cycle: "site" → "north" → "site"'),
        ({NORTH + "parent": "north"}, 'servers[1].parent: the parents form a cycle: "north" → "north"'),
        ({NORTH + "parent": "sight"}, 'no server is named "sight". Did you mean "site"?'),
        ({A + "server": "nort"}, 'agents[0].server: no server is named "nort". Did you mean "north"?'),
        ({A + "server": ["north", "south"]}, 'names two servers for "power"'),
        ({A + "min": 21}, """the agents' min add up to 21, more than the limit of 20 on "north\""""),
        ({A + "min": 15}, """min add up to 15 from round 200, more than the limit of 14 on "site\""""),
        ({A + "fallback": 8, "agents.c.fallback": 8}, "fallback add up to 16 from round 200"),
        ({A + "fallback": 3, A + "max": 2}, "fallback.power: is 3, but must lie from 0 to 2"),
        ({A + "utility": "power^2"}, 'the utility of "a" is not concave near power = '),
        ({A + "cost": "power^2"}, "is given together with a cost"),
        ({A + "weight": 2}, "is short for a utility"),
        ({NORTH + "limit": {"powr": 3}}, 'have no resource "powr". Did you mean "power"?'),
        ({NORTH + "capacity": {"power": 3}}, "is also given as a capacity"),
        ({NORTH + "limit": {}, NORTH + "capacity": {"power": 15}}, "the capacities beneath it add up to 15"),
        ({SITE + "limit": 50}, "must name its resource"),
        ({SITE + "limit.power": -1}, "limit.power: must be greater than or equal to 0"),
        ({SITE + "notice": -1}, "notice: must be greater than or equal to 0"),
        ({SITE + "schedule": 3}, "must be a list such as [{ at = 200, power = 14 }]"),
        ({SITE + "schedule": [{"power": 3}]}, "schedule[0]: needs the round `at`"),
        ({SITE + "schedule": [{"at": 1.5, "power": 3}]}, "at must be a whole round"),
        ({SITE + "schedule": [{"at": 1, "powr": 3}]}, 'Did you mean "power"?'),
        ({SITE + "schedule": [{"at": 1, "power": "3"}]}, 'power must be a number from 0 up, not "3"'),
        ({SITE + "schedule": [{"at": 1, "power": 3}, {"at": 1, "power": 4}]}, "a second amount in round 1"),
        ({SITE + "schedule": "none.csv"}, "servers[0].schedule: "),
        ({"fan_in": 1}, "fan_in: must be greater than or equal to 2"),
    ],
)
def test_bad_input_is_named(changes, words):
    assert words in refusal(feeders(), changes)


def test_fan_in_is_refused_for_another_problem():
    assert "fan_in: applies to the share problem" in refusal("tandem", fan_in=4)


@pytest.mark.parametrize(
    "content",
    [
        b"at,power\n200,14.5\n300,30\n",
        "\ufeffRound;Power\r\n300;30\r\n200;14,5\r\n\r\n".encode(),
        "Limits for May\nat\tLimit (kW)\tremark\n200\t14.5\tpeak\n250\t\t\n300.0\t30\t\n".encode("utf-16"),
        workbook([["at", "limit"], [0, 50], [200, 14.5], [300, 30]]),
    ],
    ids=["plain", "semicolons", "title and tabs", "workbook"],
)
def test_a_schedule_may_be_a_table(content):
    Path("limits").write_bytes(content)
    phases = solve(load(feeders(), {SITE + "schedule": "limits"}))["phases"]
    assert [(phase["start"], table(phase["optimum"]).sum()) for phase in phases] == [
        (at, pytest.approx(total)) for at, total in ((0, 50), (200, 14.5), (300, 30))
    ]


def test_a_bad_cell_of_a_schedule_is_named_by_its_row():
    Path("limits.csv").write_text("at,power\n200,14\n300,off\n")
    assert 'limits.csv, row 3, column "power"' in refusal(feeders(), {SITE + "schedule": "limits.csv"})


def test_a_run_folder_repeats_a_schedule_whose_table_is_gone():
    Path("data").mkdir()
    Path("data/limits.csv").write_text("at,power\n20,14\n")
    Path("data/servers.csv").write_text(
        "name,parent,limit.power,schedule\nnorth,site,20,\nsouth,site,40,\nsite,,50,data/limits.csv"
    )
    first = simulate(feeders(rounds=40, servers=[{"table": "data/servers.csv"}]), saved=True)
    shutil.rmtree("data")
    assert simulate(first.folder).summary["phases"] == first.summary["phases"]
    assert first.summary["phases"][1]["start"] == 20


def test_a_study_with_twice_the_agents_doubles_every_limit():
    data = resized(ScenarioData.of(open_scenario(feeders())), 8)
    before, after = solve(data.read())["phases"]
    assert table(before["optimum"])[::2, 0] == pytest.approx([5, 15, 10, 20])
    assert table(after["optimum"])[::2, 0] == pytest.approx([2, 6, 2, 4])
