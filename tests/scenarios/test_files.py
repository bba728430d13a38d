"""What scenario files and their tables may look like."""

from pathlib import Path

import numpy as np
import pytest

from apportion.deploy import load, solve

from support import flow, refusal, share, simulate, table, workbook, write

PLAIN = "name,a,max.x\nZoë,0.5,3\n007,2,\nNA,2,\n"


def with_table(content, **entry):
    Path("agents.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    servers = [{"name": "pool", "capacity": {"x": 6}}]
    return write(
        {"algorithm": "aimd", "servers": servers, "agents": [{"table": "agents.csv", "cost": "a * x^2"} | entry]}
    )


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace("0.5", "0,5"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Our tenants,,\n\n Name , A , Max.X \n,,\n" + PLAIN.split("\n", 1)[1] + "\n\n",
    ],
)
def test_a_table_means_the_same_however_it_was_saved(content):
    optimum = solve(load(with_table(content)))["optimum"]
    assert list(optimum) == ["Zoë", "007", "NA"]
    assert table(optimum).ravel() == pytest.approx([3, 1.5, 1.5])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,a\np,1\nq,\n", 'agents.csv, row 3, column "a": is empty'),
        ("name,a\np,1\n,2\n", 'agents.csv, row 3, column "name": is empty'),
        ("name,a\np,nan\n", 'row 2, column "a": must be a finite number, not "nan"'),
        ("name;a\np;1,234\n", 'row 2, column "a": "1,234" could be 1234 or 1.2340'),
        ("name,a\np,1\np,2\n", 'row 3, column "name": duplicate name'),
        ("name,a\np,1\nq,1\nr,1,5\n", "row 4: has 3 cells, but the header has 2"),
        ("name,a,a\np,1,2\n", 'has 2 columns named "a"'),
        ("name,a\n", "needs a header and at least one row"),
        ("name,a\np,1\nq,-1\n", 'the cost of "q" is not convex'),
        ("name,aa\np,1\n", 'Did you mean "aa"?'),
    ],
)
def test_a_bad_table_is_refused_with_its_row_and_column(content, cause):
    assert cause in refusal(with_table(content))


def test_a_cell_comes_before_the_entrys_key_and_what_goes_unused_is_named():
    scenario = load(with_table("name,a,colour,join\np,1,red,0\nq,,blue,0\n", a=2, join=5))
    assert table(solve(scenario)["optimum"]).ravel() == pytest.approx([4, 2])
    assert 'not used: "colour"' in scenario.warnings[0]
    assert "agents[0].join has no effect" in scenario.warnings[1]


def test_a_row_of_totals_is_left_out_only_if_it_adds_up():
    scenario = load(with_table("name,a\np,1\nq,2\nTotal,3\n"))
    assert (scenario.problem.agents, "row 4 is the total" in scenario.warnings[0]) == (["p", "q"], True)
    scenario = load(with_table("name,a\np,1\nq,2\nTotal,4\n"))
    assert (scenario.problem.agents[-1], "row 4 looks like a total" in scenario.warnings[0]) == ("Total", True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_scenario_from_a_windows_editor_finds_its_table(encoding):
    Path("Data").mkdir()
    Path("Data/Größe.CSV").write_text(PLAIN)
    text = "algorithm = 'aimd'\n[[servers]]\ncapacity.x = 6\n[[agents]]\ntable = 'data\\Größe.csv'\ncost = 'a * x^2'\n"
    Path("case.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert load("case.toml").problem.agents == ["Zoë", "007", "NA"]


def test_an_entry_settles_its_table_and_the_run_folder_repeats_that():
    content = "name;a\nGyőr;1,500\nPécs;3\n".encode("cp1250")
    assert 'write decimal = "." or decimal = ","' in refusal(with_table(content))
    result = simulate(with_table(content, encoding="cp1250", decimal=","), rounds=2, saved=True)
    assert solve(load(result.folder))["optimum"] == {"Győr": {"x": pytest.approx(4)}, "Pécs": {"x": pytest.approx(2)}}


def test_a_workbook_stays_one_in_the_run_folder():
    Path("agents.xlsx").write_bytes(workbook([["name", "a"], ["p", 1], ["q", 2]]))
    folder = simulate(with_table(PLAIN, table="agents.xlsx"), rounds=2, saved=True).folder
    assert (load(folder).problem.agents, (folder / "agents.xlsx").is_file()) == (["p", "q"], True)


def test_tables_are_found_beside_the_scenario(monkeypatch, tmp_path):
    with_table(PLAIN)
    monkeypatch.chdir(tmp_path.parent)
    assert len(load(tmp_path / "case.toml").problem.agents) == 3


def test_servers_may_come_from_a_table():
    Path("servers.csv").write_text("name,X,y\nleft,6,\nright,,4\n")
    scenario = load(share([{"cost": "x^2 + y^2", "count": 2}]), {"servers": [{"table": "servers.csv"}]})
    assert solve(scenario)["optimum"] == {"a-1": {"x": 3, "y": 2}, "a-2": {"x": 3, "y": 2}}


@pytest.mark.parametrize("route", ["s t", "s > t", "s;t", ["s", "t"]])
def test_a_route_may_be_one_text(route):
    assert load(flow([{"route": route}], {"s": 1, "t": 1})).problem.routes == [[0, 1]]


def test_an_agent_takes_no_resource_that_it_does_not_name():
    optimum = solve(load(share(["x^2", "x^2 + y^2"], {"x": 6, "y": 4})))["optimum"]
    assert table(optimum) == pytest.approx(np.array([[3, 0], [3, 4]]))


def test_changes_reach_entries_by_name_position_or_star():
    changes = {"servers.*.service": "exponential", "servers.server-2.rate": 7, "agents[1].queue_limit": np.int64(3)}
    problem = load("tandem", changes).problem
    assert (problem.exponential, list(problem.rates), list(problem.queue_limit)) == ([True, True], [50, 7], [10, 3, 10])


def test_another_algorithm_drops_the_parameters_and_the_same_one_keeps_them():
    assert "increase" not in load("cloud", algorithm="one-bit-price").parameters.values
    assert load("cloud", algorithm="aimd").parameters.values["increase"] == {"cpu": 0.01, "memory": 0.012}


def test_defaults_taken_from_the_whole_problem_are_listed():
    parameters = load(share(["x^2", "2 * x^2"], algorithm="aimd")).parameters
    assert parameters.common_knowledge == {"increase": {"x": 6 / 50}, "normalization": {"x": 1 / 4}}
    assert load("cloud").parameters.common_knowledge == {}
