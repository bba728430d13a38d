"""Lays out the tree of a run's servers, with each one's greatest use against its limit."""

from collections import Counter, defaultdict

from apportion.problems.report import Summary
from apportion.problems.words import count, number, percent

from .graph import WIDTH, Edge, Graph, Node, shortened

_ROW_HEIGHT = 90
_MOST_LEAVES = 60  # a larger tree is drawn only down to the level that has no more
_CHARACTER_WIDTH = 7


def server_tree(summary: Summary) -> Graph | None:
    """None if no server has a parent."""
    servers, children = summary["servers"], defaultdict(list)
    for name, own in servers.items():
        children[own.get("parent")].append(name)
    if len(children) < 2:
        return None
    levels = [children[None]]
    while 0 < len(below := [child for name in levels[-1] for child in children[name]]) <= _MOST_LEAVES:
        levels.append(below)
    leaves: Counter[str] = Counter()  # beneath each server, which decides how wide its place is
    for name in (name for level in reversed(levels) for name in level):
        leaves[name] = sum(leaves[child] for child in children[name]) or 1
    unit = WIDTH / sum(leaves[name] for name in levels[0])
    nodes: dict[str, Node] = {}
    free: defaultdict[str | None, float] = defaultdict(float)  # where the next child of each begins
    for depth, level in enumerate(levels):
        for name in level:
            parent, width = servers[name].get("parent"), unit * leaves[name]
            free[name], free[parent] = free[parent], free[parent] + width
            label = shortened(name, int(width / _CHARACTER_WIDTH))
            nodes[name] = Node(
                _described(name, servers[name]), label, free[name] + width / 2, _ROW_HEIGHT * (depth + 0.3)
            )
    edges = [
        Edge(f"M{node.x:.1f},{node.y:.1f} L{nodes[parent].x:.1f},{nodes[parent].y:.1f}", "", 1.5, node.name)
        for name, node in nodes.items()
        if (parent := servers[name].get("parent"))
    ]
    note = "Point at a server for its limit and its peak." + " Its lower levels are too wide to draw." * bool(below)
    return Graph(list(nodes.values()), edges, int(_ROW_HEIGHT * (len(levels) - 0.2)), "The tree of servers", note)


def _described(name: str, own: Summary) -> str:
    uses = [f"{key} {number(most)}, peak {percent(own['fullest'][key])}" for key, most in own["capacity"].items()]
    return f"{name}: " + "; ".join([*uses, f"meters {count(own['agents'], 'agent')}"])
