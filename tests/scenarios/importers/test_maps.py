"""Link speeds that are given in labels, and maps in GML."""

import gzip

import networkx
import pytest

from apportion.deploy import InputError
from apportion.scenarios.importers.speed_labels import read_label

from support import imported, public_data

# Each sends 8,000 frames a second: SONET of 90 by 9 bytes, T1 of 193 bits and E1 of 32 bytes.
OC_1, T1, E1 = (bits * 8000 / 1e6 for bits in (90 * 9 * 8, 193, 32 * 8))


def rates(content, **options):
    return {server["name"]: server["rate"] for server in imported("graphml", content, **options)[1]["servers"]}


def chain(*edges):
    """Returns a map in GML, with the nodes 0, 1, 2 and so on in a row."""
    nodes = "".join(f"node [ id {i} ]\n" for i in range(len(edges) + 1))
    links = "".join(f"edge [ source {i} target {i + 1} {edge} ]\n" for i, edge in enumerate(edges))
    return f"graph [\ndirected 1\n{nodes}{links}]\n"


@pytest.mark.parametrize(
    ("labels", "rate"),
    [
        (["OC-192c", "oc192", "STM-64", "STM 64 (Future)", "WANPHY", "4xOC-48", "4 STM-16", "OC-48 x 4"], 192 * OC_1),
        (["OC-3", "STS-3c", "OC3/STM-1", "POS_OC3", "Level 3 OC-3"], 3 * OC_1),
        (["T1", "T-1", "DS1"], T1),
        (["2xE1", "2 E1s", "E1 + E1"], 2 * E1),
        (["DS-3", "T3"], 44.736),
        (["E3"], 34.368),
        (["OC-3 155 Mbps"], 155),
        (["45 Mbps DS-3", "DS3 (45Mb/s)", "45M", "45 Mbit/s ATM", "45 megabits", "45,000,000 bps"], 45),
        (["10GE", "10 GbE", "10G Lambda", "10 Gigabit Ethernet", "10GBASE-LR", "10 GigE", "10 000 Mbps"], 10_000),
        (["2x10G", "2 × 10 Gbps", "10GE x2", "10G+10G", "20*GbE", "2x10G (20 Gbps)"], 20_000),
        (["GE", "GigE", "Gigabit Ethernet", "1000BaseT", "1GE"], 1000),
        (["Fast Ethernet", "FE", "100base-TX"], 100),
        (["2,5 Gbps", "2.5Gb/s DWDM", "2.5G OC-48"], 2500),
        (["64K", "64 kbps", "DS0"], 0.064),
    ],
)
def test_a_label_gives_the_line_rate(labels, rate):
    assert {label: read_label(label) for label in labels} == dict.fromkeys(labels, (pytest.approx(rate), True))


@pytest.mark.parametrize(
    ("label", "rate"),
    [
        ("34-155 Mbps", 34),
        ("100Mbps - 1Gbps", 100),
        ("1 to 10 Gbps", 1000),
        ("10/100 Mbps", 10),
        ("< 2.5 Gbps", 2500),
        ("n x 10G", 10_000),
        ("OC-12 or OC-48", 12 * OC_1),
    ],
)
def test_a_range_gives_its_lowest_figure_and_the_user_is_told(label, rate):
    _, document, notes = imported("graphml", chain(f'LinkLabel "{label}"'))
    assert document["servers"][0]["rate"] == pytest.approx(rate)
    assert f'Assumed the lowest figure of a range, a bound or a choice. In Mbit/s, read "{label}"' in notes


@pytest.mark.parametrize("label", ["Lit Fibre", "10 MB/s", "1,000 Mbps", "120 km", "e1", "AS3356", "-5 Mbps", "155"])
def test_a_label_that_tells_no_sure_speed_is_shown(label):
    with pytest.raises(InputError, match=f'No speed could be read from "{label}". Give --default-rate'):
        rates(chain(f'LinkLabel "{label}"'))


def test_an_ordinary_label_may_be_a_name_or_a_length():
    content = chain('label "E1"', 'label "50 m"', 'label "1 Gbps"')
    assert list(rates(content, default_rate=7).values()) == [7, 7, 1000]


def test_a_figure_comes_before_a_label_and_a_label_before_the_default():
    content = chain('LinkSpeedRaw 5e6 LinkLabel "T1"', 'LinkLabel "Leased" LinkType "T1"', "")
    assert list(rates(content, default_rate=7).values()) == [5, T1, 7]
    assert list(rates(content, default_rate=7, speed_key="LinkSpeedRaw").values()) == [5, 7, 7]


def test_the_attribute_for_the_speed_may_hold_words():
    assert list(rates(chain('bandwidth "T1"', 'bandwidth "GigE"', 'bandwidth "3 Mbps"')).values()) == [T1, 1000, 3]


def test_a_map_means_the_same_in_both_formats():
    graph = networkx.MultiGraph()
    graph.add_nodes_from(["Zürich", 'A & "B" [#1]', "東京"])
    a, b, c = graph
    graph.add_edges_from([(a, b, {"LinkSpeedRaw": 1e16}), (b, c, {"LinkLabel": "2M"}), (b, c, {"LinkSpeedRaw": 3e6})])
    gml, graphml = ("\n".join(write(graph)) for write in (networkx.generate_gml, networkx.generate_graphml))
    expected = {f"{a}->{b}": 1e10, f"{b}->{a}": 1e10, f"{b}->{c}": 5, f"{c}->{b}": 5}
    assert rates(gml) == rates(graphml) == rates(gzip.compress(gml.encode("utf-16"))) == expected


def test_gml_is_read_as_other_programs_write_it():
    content = """# made by hand
    Creator "igraph" Version 1
    graph
    [
      node [ id 1 label "Çé" graphics [ x -1.5 ] ] node [ id 2 label "Çé" ]
      edge [ source 1 target 2 LinkSpeedRaw 1e+09 ] edge [ source 1 target 2 LinkSpeedRaw 1000000 ]
    ]"""
    assert rates(content) == {"Çé (1)->Çé (2)": 1001, "Çé (2)->Çé (1)": 1001}


def test_a_link_that_yed_draws_with_no_arrow_carries_both_ways():
    edges = (f'graphics [ {arrow} ] LabelGraphics [ text "1G" ]' for arrow in ("width 1", 'targetArrow "standard"'))
    assert rates('Creator "yFiles"\n' + chain(*edges)) == {"0->1": 1000, "1->0": 1000, "1->2": 1000}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (chain("")[:-3], "is GML that ends before its last"),
        (chain("speed"), 'line 5: is not valid GML: "speed" has no value'),
        (chain("speed 1 2"), 'line 5: is not valid GML: "2" is where a key should'),
        (chain("").replace("target 1", "target 9"), 'the target "9", which is not a node'),
        ("graph [" + " a [" * 100, "32 nested lists"),
        ("graph net { a -- b }", "but Graphviz DOT. Save the map as GraphML or GML"),
        ('{"nodes": []}', "but JSON"),
        ("from,to\na,b\n", 'but begins with "from,to'),
        ("<!DOCTYPE html><html><br></html>", "but an HTML page. If a download"),
        ("<gexf/>", 'begins with "gexf"'),
    ],
)
def test_what_is_no_sound_map_is_named(content, cause):
    with pytest.raises(InputError, match=cause):
        rates(content)


def test_abilene_is_oc_192_throughout():
    assert list(rates(public_data("networks/Abilene.graphml")).values()) == pytest.approx([192 * OC_1] * 28)
