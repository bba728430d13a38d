from pathlib import Path

import networkx
import pytest

from apportion.deploy import InputError, load, solve

from support import imported, public_data, simulate

#  A ══ B ── C      A to B is two links, and E is alone.
#       │  ╱
#       D
MAP = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="k7" for="edge" attr.name="LinkSpeedRaw" attr.type="double"/>
  <key id="k2" for="node" attr.name="label" attr.type="string"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="k2">A</data></node> <node id="1"><data key="k2">B</data></node>
    <node id="2"><data key="k2">Çé</data></node> <node id="3"><data key="k2">D</data></node> <node id="E"/>
    <edge id="e" source="0" target="1"><data key="k7">1e7</data></edge>
    <edge id="e" source="1" target="0"><data key="k7">3e7</data></edge>
    <edge source="1" target="2"><data key="k7">2e7</data></edge>
    <edge source="1" target="3"><data key="k7">5e6</data></edge>
    <edge source="2" target="3"><data key="k7">9e7</data></edge>
    <edge source="3" target="3"/>
  </graph>
</graphml>"""


def rates(document):
    return {server["name"]: server["rate"] for server in document["servers"]}


def routes(document):
    return {agent["name"]: agent["route"] for agent in document["agents"]}


def test_each_direction_is_a_server_and_every_node_sends_to_the_best_connected():
    _, document, notes = imported("graphml", MAP)
    one_way = {("A", "B"): 40, ("B", "Çé"): 20, ("B", "D"): 5, ("Çé", "D"): 90}
    assert rates(document) == {"->".join(ends[::way]): rate for ends, rate in one_way.items() for way in (1, -1)}
    assert routes(document) == {"A": ["A->B"], "Çé": ["Çé->B"], "D": ["D->B"]}
    assert document["algorithm"] == "delay-window"
    for note in ("1 parallel link", "1 link from a node to itself", 'no path to it: "E"'):
        assert note in notes


@pytest.mark.parametrize(
    "content",
    [
        MAP.encode("utf-16"),
        MAP.encode("cp1252"),
        MAP.replace("utf-8", "ISO-8859-1").encode("latin-1"),
        MAP.replace(' xmlns="http://graphml.graphdrawing.org/xmlns"', ""),
        MAP.replace("LinkSpeedRaw", "bandwidth_kbps").replace("e7", "e4").replace("e6", "e3"),
        MAP.replace("LinkSpeedRaw", "Speed").replace("e7", "0 Mbit/s").replace("5e6", "0.005Gbps"),
        MAP.replace('"double"/>', '"double"><default>5e6</default></key>').replace('<data key="k7">5e6</data>', ""),
    ],
)
def test_a_map_means_the_same_however_it_was_written(content):
    assert imported("graphml", content)[1] == imported("graphml", MAP)[1]


def test_a_directed_link_carries_one_way():
    document = imported("graphml", MAP.replace('"undirected"', '"directed"'))[1]
    assert rates(document) == {"A->B": 10, "B->A": 30, "B->Çé": 20, "B->D": 5, "Çé->D": 90}


def test_nodes_with_one_label_stay_apart():
    assert list(routes(imported("graphml", MAP.replace(">D<", ">A<"))[1])) == ["A (0)", "Çé", "A (3)"]


def test_a_link_with_no_speed_is_named_until_it_is_given_one():
    content = MAP.replace('<data key="k7">5e6</data>', "")
    with pytest.raises(InputError, match=r'no speed for 1 of 5 links: "B - D". Give --default-rate'):
        imported("graphml", content)
    _, document, notes = imported("graphml", content, default_rate=7.0)
    assert (rates(document)["D->B"], '"B - D"' in notes) == (7, True)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (MAP.replace("LinkSpeedRaw", "capacity"), {}, "Give --speed-unit"),
        (MAP.replace("1e7", "10 MB/s"), {}, "in no known unit of bits"),
        (MAP.replace("1e7", "-1"), {}, 'from "A" to "B": "LinkSpeedRaw": "-1" is not a speed'),
        (MAP.replace('target="2"', 'target="9"'), {}, 'the target "9", which is not a node'),
        (MAP[:-20], {}, "is not well-formed XML"),
        ("<html/>", {}, "holds no GraphML graph"),
        (MAP, {"default_rate": 0.0}, "--default-rate must be a number above 0"),
        (MAP, {"day": "2015-10-01"}, "--day does not apply to graphml"),
    ],
)
def test_refuses_what_it_would_misread(content, options, cause):
    with pytest.raises(InputError, match=cause):
        imported("graphml", content, **options)


def demands(text):
    Path("demands.csv").write_text(text)
    return imported("graphml", MAP, demands=Path("demands.csv"))


def test_demands_name_their_nodes_by_label_or_id():
    file, document, notes = demands("From;To;Weight;Demand;Note\nA;çé;5;;x\n0;2;15;;\nD;A;;1,5;\nD;D;;;\n")
    assert routes(document) == {
        "A to Çé": ["A->B", "B->Çé"],
        "A to Çé (2)": ["A->B", "B->Çé"],
        "D to A": ["D->B", "B->A"],
    }
    assert [each["rate"] for each in solve(load(file))["optimum"].values()] == pytest.approx([5, 15, 1.5], rel=1e-6)
    assert '"Note"' in notes
    assert "itself: rows 5" in notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("source,target\nA,Q\n", 'row 2, column "target": no node is named "Q"'),
        ("source,target\nA,B\n,B\n", 'row 3, column "source": is empty'),
        ("source,target\nA,E\n", 'row 2: no path leads from "A" to "E"'),
        ("source;target;rate\nA;B;1,500\n", 'row 2, column "rate": .* give --decimal'),
    ],
)
def test_a_bad_demand_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        demands(text)


def test_as_a_placement_the_links_are_the_neighbours():
    file, document, _ = imported("graphml", MAP, placement=True)
    assert load(file).problem.neighbours == [[1], [0, 2, 3], [1, 3], [1, 2]]
    assert [server["capacity"]["bandwidth"] for server in document["servers"]] == [40, 65, 110, 95]
    assert simulate(file, rounds=40).summary["objective"] > 0


@pytest.mark.parametrize(("name", "told"), [("Abilene", "as 9,953.28"), ("Geant2012", "22 of 61")])
def test_a_real_maps_flows_take_shortest_paths(name, told):
    path = public_data(f"networks/{name}.graphml")
    _, document, notes = imported("graphml", path, default_rate=100.0)
    graph = networkx.read_graphml(path)
    hops = [
        networkx.shortest_path_length(graph, node)
        for node, degree in graph.degree
        if degree == max(dict(graph.degree).values())
    ]
    assert sorted([0, *map(len, routes(document).values())]) in [sorted(each.values()) for each in hops]
    assert (len(document["servers"]), told in notes) == (2 * graph.number_of_edges(), True)


@pytest.mark.long
def test_rnp_runs_to_within_three_percent():
    assert simulate(imported("graphml", public_data("networks/Rnp.graphml"))[0]).error <= 0.03


def star(edge, keys=""):
    """Directed, from the hub to its three leaves. The node with the id 0 has the label 1, and so on."""
    nodes = "".join(f'<node id="{i}"><data key="label">{i + 1}</data></node>' for i in range(4))
    edges = "".join(f'<edge source="0" target="{i}">{edge}</edge>' for i in (1, 2, 3))
    return f'<graphml xmlns:y="y">{keys}<graph edgedefault="directed">{nodes}{edges}</graph></graphml>'


def test_a_directed_link_carries_both_ways_if_it_is_drawn_so_or_the_user_says():
    drawn = '<data key="g"><y:Arrows source="none" target="{}"/><y:EdgeLabel>10GbE</y:EdgeLabel></data>'
    both = {f"{a}->{b}": 10_000 for leaf in "234" for a, b in (("1", leaf), (leaf, "1"))}
    assert rates(imported("graphml", star(drawn.format("none")), speed_key="label")[1]) == both
    assert len(rates(imported("graphml", star(drawn.format("standard")), speed_key="label")[1])) == 3
    assert rates(imported("graphml", star(""), default_rate=10_000, two_way=True)[1]) == both


def test_a_table_of_demands_goes_by_ids_or_by_labels_throughout():
    def flows(rows, header="source,target"):
        Path("d.csv").write_text(f"{header}\n{rows}\n")
        return [*routes(imported("graphml", star(""), default_rate=1, two_way=True, demands=Path("d.csv"))[1]).values()]

    assert flows("0,2\n1,0") == flows("1,3\n2,1") == [["1->3"], ["2->1"]]
    with pytest.raises(InputError, match=r'row 2, column "target": "2" is one node.s id and another.s label'):
        flows("0,2\n4,2")
    with pytest.raises(InputError, match='"demand_MBps" is in bytes'):
        flows("1,2,5", "source,target,demand_MBps")


def test_a_speed_in_bytes_is_not_taken_for_bits():
    with pytest.raises(InputError, match="no known unit of bits"):
        imported("graphml", star('<data key="b">100</data>', '<key id="b" for="edge" attr.name="bandwidth_MBps"/>'))
