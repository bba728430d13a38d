import math

import numpy as np
import pytest
from hypothesis import assume, given, reject
from hypothesis import strategies as st

from apportion.formulas.cost import Cost
from apportion.formulas.formula import Formula, FormulaError


def cost_of(text, **coefficients):
    template, blanks = Formula(text).template(["x", "y"])
    return Cost(template, ["x", "y"], [[coefficients.get(blank, blank) for blank in blanks]])


def at(text, x, y=0.0, wrt=(), **coefficients):
    return cost_of(text, **coefficients).derivative(np.array([[x, y]], dtype=float), *wrt)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * x", 7),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("x**2", 9),
        ("x^-1", 1 / 3),
        ("12 / x / 2", 2),
        ("10 - x - 2", 5),
        ("2 * -x", -6),
        ("a/2 * x", 6),
        ("1.5e1 + .5 + 2.", 17.5),
        ("sqrt(x + 1) * exp(0) + log(1)", 2),
        ("x\n  + 1", 4),
    ],
)
def test_follows_the_usual_precedence(text, expected):
    assert at(text, 3, a=4) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("x^4 / 4", 8, 12),
        ("x * log(x)", math.log(2) + 1, 0.5),
        ("exp(3 * x)", 3 * math.exp(6), 9 * math.exp(6)),
        ("1 / (5 - x)", 1 / 9, 2 / 27),
        ("-sqrt(x)", -(2**-1.5), 2**-3.5),
        ("x^x", 4 * (math.log(2) + 1), 4 * ((math.log(2) + 1) ** 2 + 0.5)),
        ("x^a", 12, 12),
        ("(x - 5)^2", -6, 2),
        ("7", 0, 0),
        ("max(x, x^2, 3 * x - 3)", 4, 2),
        ("max(5 - x, x) + max(0, x - 1)^2", 1, 2),
        ("max(9, -sqrt(2 - x))", 0, 0),
    ],
)
def test_derivatives_are_exact(text, first, second):
    assert [at(text, 2, wrt=wrt, a=3) for wrt in ((0,), (0, 0))] == pytest.approx([first, second], rel=1e-14)


POSITIVE_FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+*/"), inner)
        | st.builds(str.format, st.sampled_from(["sqrt({})", "log(1 + {})", "exp(-{})", "({})^1.5"]), inner)
    ),
    max_leaves=8,
)


@given(POSITIVE_FORMULAS, st.floats(0.5, 2), st.floats(0.5, 2))
def test_derivative_agrees_with_a_complex_step(text, x, y):
    names = {"x": complex(x, 1e-30), "y": y, "sqrt": np.sqrt, "log": np.log, "exp": np.exp}
    expected = complex(eval(text.replace("^", "**"), names)).imag / 1e-30
    assert at(text, x, y, wrt=(0,)) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true')", "is not a function"),
        ("sin(x)", '"sin" at column 1 is not a function'),
        ("x.real", 'at column 2, not "."'),
        ("2x", "expected an operator at column 2"),
        ("x if x else 1", "expected an operator"),
        ("log(x, 2)", 'not ","'),
        ("max(x)", "a second term for max"),
        ("max(x, 1", "ends where it needs"),
        ("9^9^9^9", "the limit for a number"),
        ("max(1, " * 500 + "x" + ")" * 500, "nested more than 100"),
        ("(x", "ends where it needs"),
        ("", "ends where it needs"),
        ("log x", '"\\(" after log'),
        ("1e999 * x", "too large"),
        ("(" * 500 + "x" + ")" * 500, "nested more than 100"),
        ("-" * 500 + "x", "nested more than 100"),
    ],
)
def test_refuses_what_is_outside_the_grammar(text, cause):
    with pytest.raises(FormulaError, match=cause):
        Formula(text)


@given(st.lists(st.sampled_from([*"x19.e+-*/^(), é$", "log(", "max(", "max", "**"]), max_size=12).map("".join))
def test_any_text_is_refused_or_has_a_template_that_parses(text):
    try:
        template, blanks = Formula(text).template(["x"])
    except FormulaError:
        return
    assert set(Formula(template).names) - {"x"} == {f"_{i}" for i in range(len(blanks))}


ANY_FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "a", "2.", ".5", "1e-1"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds(str.format, st.sampled_from(["-{}", "({})", "({})^2", "-2.**({})", "exp({})", "sqrt({})"]), inner)
        | st.lists(inner, min_size=2, max_size=3).map(lambda terms: f"max({', '.join(terms)})")
    ),
    max_leaves=10,
)


@given(ANY_FORMULAS, st.floats(0.5, 2), st.floats(0.5, 2))
def test_a_formula_and_its_template_have_the_value_that_python_gives(text, x, y):
    names = {"x": x, "y": y, "a": 3.0, "exp": math.exp, "sqrt": math.sqrt}
    try:
        expected = eval(text.replace("^", "**"), names)
    except (ArithmeticError, ValueError):
        reject()
    assume(math.isfinite(expected))
    assert at(text, x, y, a=3) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_max_without_a_bracket_is_a_name():
    assert at("max * max (x, 1)", 3, max=2) == 6


def test_a_long_sum_needs_no_recursion():
    assert at(" + ".join(["x^2"] * 1500), 1, wrt=(0, 0)) == 3000


def test_formulas_that_differ_in_their_numbers_share_a_template():
    assert Formula("3 * x^2 + 1").template(["x"])[0] == Formula("a*x**2+0.5").template(["x"])[0]


def test_knows_whether_resources_are_coupled():
    assert cost_of("a * (x^2 + y^2)", a=2).separable
    assert not cost_of("(x + y)^2").separable
    assert cost_of("max(x, 2 * x - 1) + max(y, 0)").separable
    assert not cost_of("max(x, y)").separable
