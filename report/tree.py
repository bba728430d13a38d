"""Lays out the tree of a run's servers, with each one's greatest use against its limit."""

from collections import Counter, defaultdict

from apportion.problems.report import Summary
from apportion.problems.words import count, number, percent

from .arrows import RADIUS
from .graph import CHARACTER_WIDTH, WIDTH, Edge, Graph, Node, shortened

_ROW_HEIGHT = 90
_MOST_LEAVES = 60  # a level with more servers than this is not drawn, and nor are those below it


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
    leaves: Counter[str] = Counter()  # the number beneath each server, which decides the width that it gets
    for name in (name for level in reversed(levels) for name in level):
        leaves[name] = sum(leaves[child] for child in children[name]) or 1
    unit = WIDTH / sum(leaves[name] for name in levels[0])
    nodes: dict[str, Node] = {}
    free: defaultdict[str | None, float] = defaultdict(float)  # the x at which each server's next child begins
    for depth, level in enumerate(levels):
        for name in level:
            parent, width = servers[name].get("parent"), unit * leaves[name]
            free[name], free[parent] = free[parent], free[parent] + width
            label = shortened(name, int(width / CHARACTER_WIDTH))
            x, y = round(free[name] + width / 2, 2), _ROW_HEIGHT * (depth + 0.3)
            nodes[name] = Node(_described(name, servers[name]), label, x, y, round(min(RADIUS, 0.35 * width), 2))
    edges = [
        Edge(_elbow(node, nodes[parent]), "", 1.5, node.name)
        for name, node in nodes.items()
        if (parent := servers[name].get("parent"))
    ]
    note = "Point at a server for its limit and its peak." + " Its lower levels are too wide to draw." * bool(below)
    return Graph(list(nodes.values()), edges, int(_ROW_HEIGHT * (len(levels) - 0.2)), "The tree of servers", note)


def _elbow(child: Node, parent: Node) -> str:
    """A path that goes up, across between the two levels, and up again. A diagonal would cross other nodes."""
    start, across, end = child.y - child.radius, child.y - _ROW_HEIGHT / 3, parent.y + parent.radius
    return f"M{child.x},{start:.2f} V{across:.2f} H{parent.x} V{end:.2f}"


def _described(name: str, own: Summary) -> str:
    uses = [f"{key} {number(most)}, peak {percent(own['fullest'][key])}" for key, most in own["capacity"].items()]
    return f"{name}: " + "; ".join([*uses, f"meters {count(own['agents'], 'agent')}"])
