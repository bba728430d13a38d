"""Stores arithmetic expressions as a graph, in which each distinct subexpression appears once, after its operands.

A derivative is therefore exact and only a few times as large as the expression, and no function here is recursive. An
expression is identified by its position in the graph.
"""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

FUNCTIONS = ("exp", "log", "sqrt")

# A function of one operand accepts a second, so that every step of an evaluation has the same form.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "exp": lambda value, _=None: np.exp(value),
    "log": lambda value, _=None: np.log(value),
    "sqrt": lambda value, _=None: np.sqrt(value),
    "max": np.maximum,
    # For the derivative of max. Unlike multiplying by 0, `when` gives 0 even if the smaller term's slope is infinite.
    ">=": lambda left, right: 1.0 * (left >= right),
    "when": lambda condition, value: np.where(condition, value, 0.0)[()],
    # For a cost that is given as points. The second operand is the name of its `Curves`.
    "along": lambda amount, curves: curves.value(amount),
    "slope": lambda amount, curves: curves.slope(amount),
}


_SMALL_POWERS = (2.0, 3.0, 4.0)
"""These powers are computed as products, which are quicker than `pow` and round the same for arrays and scalars."""

_Step = tuple[int, Callable[[Any, Any], Any], int, int]  # the slot of a result, its operation and its operands' slots


class _Node(NamedTuple):
    operation: str  # a key of `_OPERATIONS`, "number" or "name"
    operands: tuple[int, ...] = ()
    number: float = 0.0
    name: str = ""


class Graph:
    """Builds expressions, differentiates them and turns them into functions."""

    def __init__(self) -> None:
        self._nodes: list[_Node] = []
        self._positions: dict[_Node, int] = {}
        self.zero = self.number(0.0)
        self.one = self.number(1.0)

    def number(self, value: float) -> int:
        return self._intern(_Node("number", number=value))

    def name(self, name: str) -> int:
        return self._intern(_Node("name", name=name))

    def apply(self, operation: str, *operands: int) -> int:
        nodes = [self._nodes[operand] for operand in operands]
        if all(node.operation == "number" for node in nodes):
            with np.errstate(all="ignore"):
                return self.number(float(_OPERATIONS[operation](*(np.float64(node.number) for node in nodes))))
        left, right = operands[0], operands[-1]
        if (operation in ("*", "when") and self.zero in operands) or (operation == "/" and left == self.zero):
            return self.zero
        if (operation in ("+", "-") and right == self.zero) or (operation in ("*", "/", "^") and right == self.one):
            return left
        if (operation == "+" and left == self.zero) or (operation == "*" and left == self.one):
            return right
        return self._intern(_Node(operation, operands))

    def value(self, expression: int) -> float | None:
        """Returns the expression's value if it is a plain number, or else None."""
        node = self._nodes[expression]
        return node.number if node.operation == "number" else None

    def kinks(self, expression: int) -> list[set[str]]:
        """Returns, for each max or curve in the expression, the names that it depends on."""
        maxima = [each for each in self._needed_for(expression) if self._nodes[each].operation in ("max", "along")]
        inner = {operand for position in maxima for operand in self._nodes[position].operands}
        outer = (position for position in maxima if position not in inner)
        return [{self._nodes[each].name for each in self._needed_for(position)} - {""} for position in outer]

    def is_polynomial(self, expression: int, variables: Collection[str]) -> bool:
        """Returns whether the expression is a polynomial in `variables`, with no exponent above 4.

        Evaluating such an expression on Python's floats raises no exception, and gives the same result as numpy does.
        """
        varies: set[int] = set()
        for position in self._needed_for(expression):
            node = self._nodes[position]
            if node.name in variables or varies.intersection(node.operands):
                varies.add(position)
                is_small_power = node.operation == "^" and self.value(node.operands[1]) in _SMALL_POWERS
                is_scaling = node.operation == "/" and bool(self.value(node.operands[1]))
                if not (node.operation in ("name", "+", "-", "*") or is_small_power or is_scaling):
                    return False
        return True

    def derivative(self, expression: int, name: str) -> int:
        slopes: dict[int, int] = {}
        for position in self._needed_for(expression):
            node = self._nodes[position]
            inner = [slopes[operand] for operand in node.operands]
            if node.operation == "name" and node.name == name:
                slopes[position] = self.one
            elif all(slope == self.zero for slope in inner):
                slopes[position] = self.zero
            else:
                slopes[position] = self._chain_rule(position, inner[0], inner[-1])
        return slopes[expression]

    def function(
        self,
        expression: int | Sequence[int],
        variables: Sequence[str],
        constants: Mapping[str, Any],
        *,
        number: Callable[[float], Any] = np.float64,
    ) -> Callable[[Any], Any]:
        """Returns a function that evaluates the expression, given a sequence of the variables' values or arrays.

        The parts that depend only on constants are computed here, once. `number` converts each such scalar to the type
        that is used in evaluation. Given several expressions, the function returns all their values, and computes their
        common parts once.
        """
        results = [expression] if isinstance(expression, int) else expression
        slots = {position: slot for slot, position in enumerate(self._needed_for(*results))}
        result_slots = [slots[result] for result in results]
        pick_results = operator.itemgetter(*result_slots)
        known: list[Any] = [None] * len(slots)
        inputs: list[tuple[int, int]] = []
        steps: list[_Step] = []
        for position, slot in slots.items():
            node = self._nodes[position]
            operands = [slots[operand] for operand in node.operands]
            if node.operation == "number":
                known[slot] = np.float64(node.number)
            elif node.operation == "name" and node.name in variables:
                inputs.append((slot, variables.index(node.name)))
            elif node.operation == "name":
                known[slot] = constants[node.name]
            elif all(known[operand] is not None for operand in operands):
                with np.errstate(all="ignore"):
                    known[slot] = _OPERATIONS[node.operation](*(known[operand] for operand in operands))
            elif node.operation == "^" and (power := self.value(node.operands[1])) in _SMALL_POWERS:
                steps.append((slot, operator.mul, operands[0], operands[0]))
                if power != 2.0:
                    steps.append((slot, operator.mul, slot, operands[0] if power == 3.0 else slot))
            else:
                steps.append((slot, _OPERATIONS[node.operation], operands[0], operands[-1]))

        used = {operand for _, _, *operands in steps for operand in operands}
        for slot, value in enumerate(known):
            if slot not in result_slots:
                known[slot] = None if slot not in used else number(value) if isinstance(value, float) else value

        def evaluate(arguments: Any) -> Any:
            values = known.copy()
            for slot, index in inputs:
                values[slot] = arguments[index]
            for slot, operation, left, right in steps:
                values[slot] = operation(values[left], values[right])
            return pick_results(values)

        return evaluate

    def _chain_rule(self, whole: int, du: int, dv: int) -> int:
        node, apply = self._nodes[whole], self.apply
        u, v = node.operands[0], node.operands[-1]
        match node.operation:
            case "+" | "-":
                return apply(node.operation, du, dv)
            case "*":
                return apply("+", apply("*", du, v), apply("*", u, dv))
            case "/":
                return apply("/", apply("-", du, apply("*", whole, dv)), v)
            case "^":
                through_base = apply("*", apply("*", v, apply("^", u, apply("-", v, self.one))), du)
                return apply("+", through_base, apply("*", apply("*", whole, apply("log", u)), dv))
            case "exp":
                return apply("*", whole, du)
            case "log":
                return apply("/", du, u)
            case "max":
                first = apply(">=", u, v)
                return apply("+", apply("when", first, du), apply("when", apply("-", self.one, first), dv))
            case "when":
                return apply("when", u, dv)
            case "along":
                return apply("*", apply("slope", u, v), du)
            case ">=" | "slope":
                return self.zero
            case _:
                return apply("/", du, apply("*", self.number(2.0), whole))

    def _needed_for(self, *expressions: int) -> list[int]:
        needed = set(expressions)
        for position in range(max(expressions), -1, -1):
            if position in needed:
                needed.update(self._nodes[position].operands)
        return sorted(needed)

    def _intern(self, node: _Node) -> int:
        if node not in self._positions:
            self._positions[node] = len(self._nodes)
            self._nodes.append(node)
        return self._positions[node]
