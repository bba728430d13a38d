"""Bad placement, routing and buffer scenarios."""

import pytest

from apportion.deploy import load

from support import buffers, placement, refusal, routing

PAIR = [{"x": 1, "y": 1}] * 2


@pytest.mark.parametrize(
    ("utility", "capacities", "words"),
    [
        ("x^2", PAIR, 'agents[0].utility: the utility of "a" is not concave near x = '),
        ("log(x - 0.5)", PAIR, "is not a number near x = "),
        ("log(x + y)", PAIR, "is not separable: it ties x to y"),
        ("3", PAIR, "names no resource"),
        ("log(z)", PAIR, '"z" is neither a resource nor a coefficient'),
        ("log(y)", [{"x": 1, "y": 1}, {"x": 1}], 'is not finite on "s1", which has no "y"'),
        ("log(x)", [{"x": -1}], "servers[0].capacity.x: must be greater than or equal to 0"),
    ],
)
def test_a_utility_that_a_server_could_not_divide_for_is_named(utility, capacities, words):
    assert words in refusal(placement([utility], capacities))


def test_a_server_may_lack_a_resource_that_agents_can_do_without():
    assert load(placement(["log(x) + sqrt(y)"], [{"x": 1, "y": 1}, {"x": 1}])).problem.capacity[1].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("neighbours", "words"),
    [
        ([["s1"], [], ["s1"], []], 'disconnected: no chain of neighbours links "s3" to "s0"'),
        ([["s9"]], 'servers[0].neighbours: no server is named "s9"'),
    ],
)
def test_a_bad_graph_is_named(neighbours, words):
    assert words in refusal(placement(["log(x)"], PAIR * 2, neighbours=neighbours))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters.level": 1}, "parameters.level: must be less than 1"),
        ({"parameters.level": 1e-12}, "samples, and the limit is"),
        ({"clock": "lockstep"}, "runs on the wall clock only"),
    ],
)
def test_bad_settings_of_sampling_are_named(changes, words):
    assert words in refusal("hosts", changes)


ONE = {"rate": 1}


@pytest.mark.parametrize(
    ("servers", "parameters", "words"),
    [
        ({"a": ONE, "b": ONE}, {}, 'unreachable: no job can reach "b"'),
        ({"a": ONE | {"next": ["b"]}, "b": ONE | {"next": ["a"]}}, {}, 'no job could ever leave "a", "b"'),
        ({"a": ONE | {"next": ["a"]}}, {}, "cannot feed itself"),
        ({"a": ONE | {"next": ["b", "b"]}, "b": ONE}, {}, 'lists "b" twice'),
        ({"a": ONE | {"slots": 0}}, {}, "servers[0].slots: must be greater than or equal to 1"),
        ({"a": ONE | {"channels": 11}}, {}, "servers[0].channels: is 11"),
        ({"a": ONE}, {"min_throughput": 1}, "the rates keep the throughput below 1"),
        ({"a": ONE}, {"min_throughput": 0.5, "max_delay": 2}, "takes only one of them"),
        ({"a": ONE | {"penalty": 1}}, {}, "every server needs a `next`"),
        ({"a": ONE | {"next": ["b"]}, "b": ONE | {"next": ["a"]}}, {"spare_cost": 1}, "needs a server with a penalty"),
    ],
)
def test_a_network_that_jobs_cannot_cross_is_named(servers, parameters, words):
    assert words in refusal(routing(servers, ["a"], **parameters))


@pytest.mark.parametrize(
    ("slots", "split", "words"),
    [
        ([2, 2], [0.7, 0.2], 'agents[0].split: the parts of "source" sum to 0.9, and must sum to 1'),
        ([2, 2], [0.5, 0.4, 0.1], 'agents[0].split.s2: no server is named "s2"'),
        ([2, 2], [1.5, -0.5], "agents[0].split.s1: must be greater than or equal to 0"),
        ([2, 0], [0.5, 0.5], "servers[1].slots: must be greater than or equal to 1"),
        ([2, 1.5], [0.5, 0.5], "servers[1].slots: must be a whole number"),
    ],
)
def test_bad_splits_and_slots_are_named(slots, split, words):
    assert words in refusal(buffers(slots, split))


def test_a_column_of_remarks_is_no_resource_and_gets_a_warning(tmp_path):
    (tmp_path / "hosts.csv").write_text("name,x,Remarks\nleft,1.5e0,checked\nright,2,\n")
    scenario = load(placement(["log(x)"], []), {"servers": [{"table": "hosts.csv"}]})
    assert scenario.problem.resources == ["x"]
    assert 'these columns are not used: "Remarks"' in scenario.warnings[0]
