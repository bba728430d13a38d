"""The formula language. Text is parsed against this grammar and never run as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | ("exp" | "log" | "sqrt") "(" sum ")" | "max" "(" sum "," sum {"," sum} ")" | "(" sum ")"

A template may also hold a curve through points, which users do not write. See `points.py`.
"""

import json
import math
import re
import sys
from collections.abc import Collection
from typing import NamedTuple

from .expression import FUNCTIONS, Graph
from .points import ALONG

MAX_NESTING = 100

NAME = re.compile(r"[^\W\d]\w*")
_LONGEST_QUOTE = 120
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|"
    rf"(?P<function>(?:max|{ALONG})(?=\s*\())|"  # with no bracket, max is a name
    rf"(?P<name>{NAME.pattern})|(?P<sign>\*\*|\S)"
)
_GRAMMAR = "A formula has numbers, names, + - * / ^, brackets, log, exp, sqrt and max"


class FormulaError(ValueError):
    """Raised for text that is not a valid formula. The message says what is wrong with it."""


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


class Formula:
    """A formula that has been parsed."""

    def __init__(self, text: str) -> None:
        self._tokens = [
            _Token(found.lastgroup or "", "^" if found[0] == "**" else found[0], found.start() + 1)
            for found in _TOKEN.finditer(text)
        ]
        self.graph = Graph()
        self.root = _Parser(self._tokens, self.graph).whole()
        self.names = list(dict.fromkeys(token.text for token in self._tokens if _is_variable(token)))

    def template(self, variables: Collection[str]) -> tuple[str, list[str | float]]:
        """Returns the formula with `_0`, `_1`, … in place of its coefficients and numbers, and what each replaced.

        Agents whose formulas differ only in their numbers get the same template, and can share numpy arrays. A number
        that is an exponent is not replaced, because it determines the form of the derivative.
        """
        words: list[str] = []
        blanks: list[str | float] = []
        for token in self._tokens:
            if token.kind == "function" and token.text == ALONG:
                raise _not_a_function(token)
            is_number = token.kind == "number" and words[-1:] != ["^"]
            if is_number or (_is_variable(token) and token.text not in variables):
                words.append(f"_{len(blanks)}")
                blanks.append(float(token.text) if is_number else token.text)
            else:
                words.append(token.text)
        return "".join(words), blanks


def _is_variable(token: _Token) -> bool:
    return token.kind == "name" and token.text not in FUNCTIONS


def _not_a_function(token: _Token) -> FormulaError:
    return FormulaError(f"{_quote(token.text)} at column {token.column} is not a function. {_GRAMMAR}")


class _Parser:
    def __init__(self, tokens: list[_Token], graph: Graph) -> None:
        self._ahead = [_Token("end", "", 0), *reversed(tokens)]
        self._graph = graph
        self._nesting = 0

    def whole(self) -> int:
        expression = self._sum()
        if self._ahead[-1].kind != "end":
            raise self._expected("an operator")
        return expression

    def _sum(self) -> int:
        expression = self._product()
        while sign := self._take("+", "-"):
            expression = self._apply(sign, expression, self._product())
        return expression

    def _product(self) -> int:
        expression = self._signed()
        while sign := self._take("*", "/"):
            expression = self._apply(sign, expression, self._signed())
        return expression

    def _signed(self) -> int:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise FormulaError(f"the formula is nested more than {MAX_NESTING} deep, which is the limit")
        if sign := self._take("+", "-"):
            expression = self._apply(sign, self._graph.zero, self._signed())
        else:
            expression = self._atom()
            if self._take("^"):
                expression = self._apply("^", expression, self._signed())
        self._nesting -= 1
        return expression

    def _atom(self) -> int:
        if function := self._take(*FUNCTIONS):
            return self._apply(function, self._bracketed(f'"(" after {function}'))
        token = self._ahead[-1]
        if token.kind == "function":
            return self._curve() if token.text == ALONG else self._greatest()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise FormulaError(f"the number {_quote(token.text)} at column {token.column} is too large")
            return self._graph.number(float(self._ahead.pop().text))
        if token.kind == "name":
            if self._ahead[-2].text == "(":
                raise _not_a_function(token)
            return self._graph.name(self._ahead.pop().text)
        return self._bracketed('a number, a name or "("')

    def _curve(self) -> int:
        tokens = self._ahead[:-7:-1]
        if [token.text if token.kind == "sign" else token.kind for token in tokens[1:]] != [
            "(",
            "name",
            ",",
            "name",
            ")",
        ]:
            raise _not_a_function(tokens[0])
        del self._ahead[-6:]
        return self._graph.apply("along", self._graph.name(tokens[2].text), self._graph.name(tokens[4].text))

    def _greatest(self) -> int:
        del self._ahead[-2:]  # its name and its bracket
        expression = self._sum()
        if self._ahead[-1].text != ",":
            raise self._expected('"," and a second term for max')
        while self._take(","):
            expression = self._apply("max", expression, self._sum())
        if not self._take(")"):
            raise self._expected('an operator, "," or ")"')
        return expression

    def _apply(self, operation: str, *operands: int) -> int:
        expression = self._graph.apply(operation, *operands)
        is_growth = operation in ("^", "exp", "*") and all(map(self._graph.value, operands))
        if is_growth and math.isinf(self._graph.value(expression) or 0.0):
            raise FormulaError(f"a part of it comes to more than {sys.float_info.max:.1e}, the limit for a number")
        return expression

    def _bracketed(self, wanted: str) -> int:
        if not self._take("("):
            raise self._expected(wanted)
        expression = self._sum()
        if not self._take(")"):
            raise self._expected('an operator or ")"')
        return expression

    def _take(self, *texts: str) -> str | None:
        return self._ahead.pop().text if self._ahead[-1].text in texts else None

    def _expected(self, wanted: str) -> FormulaError:
        token = self._ahead[-1]
        if token.kind == "end":
            return FormulaError(f"the formula ends where it needs {wanted}")
        return FormulaError(f"expected {wanted} at column {token.column}, not {_quote(token.text)}. {_GRAMMAR}")


def _quote(token: str) -> str:
    return json.dumps(token[:_LONGEST_QUOTE], ensure_ascii=False)
