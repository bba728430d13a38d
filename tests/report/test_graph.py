"""No line of a graph runs through a node. The lines are read back from their SVG paths."""

import itertools
import random
import re

import numpy as np
import pytest

from apportion.deploy import load
from apportion.report.graph import PLANE_COLOURS, WIDTH, lay_out, talk_graph
from apportion.report.tree import server_tree
from apportion.scenarios.catalog import BUILT_IN

from support import share, simulate


def points_on(path):
    """By de Casteljau's construction."""
    along, pieces, at = np.linspace(0, 1, 500), [], None
    for command, arguments in re.findall("([A-Z])([^A-Z]*)", path):
        numbers = [float(number) for number in re.split("[ ,]", arguments.strip())]
        numbers = [numbers[0], at.imag] if command == "H" else [at.real, numbers[0]] if command == "V" else numbers
        controls = [complex(x, y) for x, y in zip(numbers[::2], numbers[1::2], strict=True)]
        if command != "M":
            curve = [at, *controls]
            while len(curve) > 1:
                curve = [a + along * (b - a) for a, b in itertools.pairwise(curve)]
            pieces += curve
        at = controls[-1]
    return np.concatenate(pieces)


def assert_clear(graph):
    centres = np.array([complex(node.x, node.y) for node in graph.nodes])
    radii = np.array([node.radius for node in graph.nodes])
    apart = np.abs(centres[:, None] - centres) - radii[:, None] - radii
    assert (apart[~np.eye(len(radii), dtype=bool)] > 0).all()
    assert graph.edges
    for edge in graph.edges:
        points = points_on(edge.path)
        room = np.abs(points[:, None] - centres) - radii
        ends = [room[0].argmin(), room[-1].argmin()]
        assert ends[0] != ends[1]
        assert max(room[0].min(), room[-1].min()) < 2.5, edge
        assert room.min() > -0.2, edge
        assert np.delete(room, ends, axis=1).min(initial=np.inf) > edge.width / 2, edge
        assert 0 <= points.real.min() <= points.real.max() <= WIDTH
        assert 0 <= points.imag.min() <= points.imag.max() <= graph.height


SIZES = range(1, 9)
SHAPES = [*((n,) for n in SIZES[1:]), *itertools.product(SIZES, SIZES), *itertools.product([1, 2], SIZES, SIZES)]
SHAPES += [(1, 4, 8, 8), (1, 8, 7, 6, 8), (2, 3, 5, 7, 1)]  # with a tree of servers
QUICK = [(2,), (8,), (1, 1, 1), (1, 7, 2)]


@pytest.mark.parametrize(
    "shape", [each if each in QUICK else pytest.param(each, marks=pytest.mark.exhaustive) for each in SHAPES], ids=str
)
def test_any_role_may_talk_to_any_other(shape):
    rows = [{f"{level}.{i}": "a name that fills its place" for i in range(n)} for level, n in enumerate(shape)]
    pairs = itertools.permutations([key for row in rows for key in row], 2)
    assert_clear(lay_out(rows, {(*pair, plane): 1 for pair in pairs for plane in PLANE_COLOURS}))


@pytest.mark.long
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_scenario(name):
    is_in_rounds = load(name).algorithm.length_key == "rounds"
    keys = {"rounds": 5} if is_in_rounds else {"duration": {"hotspot": 1200, "spares": 200}.get(name, 3)}
    result = simulate(name, {"servers.*.slots": 2} if name in ("parallel", "tree") else {}, saved=True, **keys)
    for graph in filter(
        None, [server_tree(result.summary), talk_graph(result.folder, result.summary) or pytest.fail("no graph")]
    ):
        assert_clear(graph)


def test_peers_with_no_server():
    file = share([f"{weight} * x^2" for weight in range(1, 11)], algorithm="price_consensus:PriceConsensus", rounds=5)
    result = simulate(file, saved=True)
    assert_clear(talk_graph(result.folder, result.summary))


@pytest.mark.parametrize("seed", range(12))
def test_a_tree_of_servers(seed):
    chance = random.Random(seed)
    parents = [None, *(str(chance.randrange(min(i, 1 + 3 * seed))) for i in range(1, chance.randrange(20, 61)))]
    figures = {"capacity": {"x": 1}, "fullest": {"x": 1}, "agents": 1}
    assert_clear(server_tree({"servers": {str(i): figures | {"parent": each} for i, each in enumerate(parents)}}))
