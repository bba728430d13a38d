"""The costs of several agents that share one formula, with exact derivatives."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Indices
from .columns import Column
from .formula import Formula
from .points import CURVE, Curves

_BLANK = re.compile("_[0-9]+")
_parse = functools.lru_cache(maxsize=1024)(Formula)


class Differentiable(Protocol):
    """Costs as functions of a table of shares, with one result for each agent."""

    @property
    def separable(self) -> bool:
        """Whether each resource's marginal cost is independent of the other resources."""

    def derivative(self, shares: Floats, *resources: int) -> Floats:
        """Returns the cost if given no resource, a marginal cost if given one, and a second derivative if given two."""


class Cost:
    """A formula with a row of coefficients for each agent. It gives values and derivatives for all of them at once."""

    def __init__(
        self, template: str, resources: Sequence[str], coefficients: ArrayLike, rows: Indices | None = None
    ) -> None:
        """`coefficients` has a row for each agent, and a column for each of the template's `_0`, `_1`, …

        `rows`, if given, is the row of `coefficients` for each row of shares. It avoids copying a long curve.
        """
        self._rows = rows
        self._formula = _parse(template)
        self._resources = list(resources)
        self._coefficients = np.ascontiguousarray(np.transpose(coefficients), dtype=np.float64)
        self._functions: dict[tuple[bool, tuple[int, ...]], Callable[[Any], Any]] = {}

    @functools.cached_property
    def separable(self) -> bool:
        named = [index for index, name in enumerate(self._resources) if name in self._formula.names]
        crosses = (self._expression((j, k)) for j in named for k in named if j < k)
        return all(len(kink) < 2 for kink in self._kinks) and all(each == self._formula.graph.zero for each in crosses)

    @property
    def has_kinks(self) -> bool:
        """Whether some marginal cost may jump, because the formula has a max or a piecewise-linear curve."""
        return any(self._kinks)

    @functools.cached_property
    def is_quadratic(self) -> bool:
        """Whether each marginal cost is a linear function of its own resource alone."""
        thirds = (self._expression((j, j, j)) for j in range(len(self._resources)))
        return self.separable and not self.has_kinks and all(each == self._formula.graph.zero for each in thirds)

    @functools.cached_property
    def _kinks(self) -> list[set[str]]:
        return [names.intersection(self._resources) for names in self._formula.graph.kinks(self._formula.root)]

    def names(self, resource: str) -> bool:
        return resource in self._formula.names

    def derivative(self, shares: Floats, *resources: int) -> Floats:
        values = self._function(False, resources)(shares.T)
        return values if isinstance(values, np.ndarray) else np.full(len(shares), values)

    def of_columns(self, shares: list[Column], *resources: int) -> Column:
        """Like `derivative`, for columns. A single agent's result is a numpy float, so dividing by 0 does not raise."""
        lone = isinstance(shares[0], float)
        return (self._functions.get((lone, resources)) or self._function(lone, resources))(shares)

    def hessian_and_gradient(self, amounts: Floats) -> Floats:
        """Returns all first and second derivatives. `amounts` has a row for each resource and a column for each agent.

        Entry [j, k] of the result has each agent's second derivative by resources j and k. Entry [j, -1] has each
        agent's marginal cost of resource j.
        """
        resources, agents = amounts.shape
        system = np.empty((resources * (resources + 1), agents))
        for entry, values in enumerate(self._all_derivatives(amounts)):
            system[entry] = values
        return system.reshape(resources, resources + 1, agents)

    @functools.cached_property
    def _all_derivatives(self) -> Callable[[Floats], Sequence[Column]]:
        indices = range(len(self._resources))
        entries = [entry for j in indices for entry in (*((max(j, k), min(j, k)) for k in indices), (j,))]
        return self._formula.graph.function(
            list(map(self._expression, entries)), self._resources, self._constants(False)
        )

    def _function(self, lone: bool, resources: tuple[int, ...]) -> Callable[[Any], Any]:
        if (lone, resources) not in self._functions:
            graph, expression = self._formula.graph, self._expression(resources)
            constants = self._constants(lone)
            plain = lone and graph.is_polynomial(expression, self._resources)
            # numpy combines an array most quickly with another array, even one of no dimensions.
            number: Callable[[float], Any] = float if plain else np.float64 if lone else np.array
            function = graph.function(expression, self._resources, constants, number=number)
            if plain:
                self._functions[lone, resources] = lambda shares: np.float64(function(shares))
            elif lone:
                self._functions[lone, resources] = lambda shares: function([np.float64(share) for share in shares])
            else:
                self._functions[lone, resources] = function
        return self._functions[lone, resources]

    def _constants(self, lone: bool) -> dict[str, Any]:
        constants: dict[str, Any] = {}
        for name in set(self._formula.names).difference(self._resources):
            if CURVE.fullmatch(name):
                rows = np.arange(self._coefficients.shape[1]) if self._rows is None else self._rows
                constants[name] = Curves(name, self._coefficients.T, 0 if lone else rows)
            elif _BLANK.fullmatch(name):
                column = self._coefficients[int(name[1:])]
                constants[name] = column[0] if lone else column if self._rows is None else column[self._rows]
        return constants

    def _expression(self, resources: tuple[int, ...]) -> int:
        expression = self._formula.root
        for resource in resources:
            expression = self._formula.graph.derivative(expression, self._resources[resource])
        return expression


def gradient(cost: Differentiable, shares: Floats) -> Floats:
    return np.stack([cost.derivative(shares, resource) for resource in range(shares.shape[1])], axis=1)


def hessian(cost: Differentiable, shares: Floats) -> Floats:
    """Returns the matrix of second derivatives for each agent."""
    agents, resources = shares.shape
    result = np.zeros((agents, resources, resources))
    for j in range(resources):
        for k in [j] if cost.separable else range(j + 1):
            result[:, j, k] = result[:, k, j] = cost.derivative(shares, j, k)
    return result


def weighted_template(resources: Sequence[str]) -> str:
    """Returns the template of the cost for a weight w: the sum of x²/2w over the resources, with `_0` for w."""
    return f"({'+'.join(f'{resource}^2' for resource in resources)})/(2*_0)"
