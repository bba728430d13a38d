import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apportion.servers.placement.division import Division, Guest

weights = st.lists(st.floats(0.01, 100), min_size=1, max_size=6)


def guests(formula, coefficients, resources="x"):
    return [Guest(formula, np.atleast_1d(each), list(resources)) for each in coefficients]


def test_weighted_logarithms_divide_as_in_the_papers_table_2():
    pair = guests("_0*log(x)+_1*log(y)+_2*log(z)", [(0.6833, 0.2319, 0.2974), (0.5751, 0.9943, 0.7334)], "xyz")
    amounts = Division([0.9501, 0.8381, 0.7948]).amounts(pair)
    assert amounts == pytest.approx(np.array([[0.5159, 0.1585, 0.2293], [0.4342, 0.6796, 0.5655]]), abs=5e-5)


@given(weights, st.floats(1e-3, 1e3))
def test_the_multiplier_gives_square_roots_shares_by_the_squared_weights(ws, capacity):
    squares = np.square(ws)
    amounts = Division([capacity]).amounts(guests("_0*sqrt(x)", ws))[:, 0]
    assert amounts == pytest.approx(capacity * squares / squares.sum(), rel=1e-6, abs=1e-9 * capacity)


@given(weights)
def test_the_closed_form_of_the_total_agrees_with_the_formula(ws):
    group, division = guests("3+_0*log(2*x*y)", ws, "xy"), Division([0.7, 5])
    assert all(guest.logarithmic for guest in group)
    shares = np.array(ws) / sum(ws)
    assert division.utility(group) == pytest.approx(np.sum(3 + np.array(ws) * np.log(2 * 0.7 * 5 * shares**2)))


def test_water_filling_leaves_out_a_guest_whose_first_unit_is_worth_too_little():
    amounts = Division([4]).amounts(guests("_0*log(1+x)", [4, 2, 0.5]))[:, 0]
    assert amounts == pytest.approx([3, 1, 0], abs=1e-7)


def test_sated_guests_leave_the_rest_unused_and_tied_linear_ones_share_evenly():
    assert Division([10]).amounts(guests("-(x-_0)^2", [1, 2]))[:, 0] == pytest.approx([1, 2])
    assert Division([10]).amounts(guests("_0*x", [2, 2, 1]))[:, 0] == pytest.approx([5, 5, 0], abs=1e-2)


def test_a_guest_gets_nothing_of_a_resource_that_it_does_not_name():
    group = [Guest("log(x)", [], ["x", "y"]), Guest("log(x)+sqrt(y)", [], ["x", "y"])]
    assert Division([2, 3]).amounts(group) == pytest.approx(np.array([[1, 0], [1, 3]]))


def test_a_guest_stops_at_its_kink_and_the_price_is_the_others_marginal_utility():
    group = [Guest("3*x - 2*sqrt((x - 0.3)^2)", [], ["x"]), Guest("4*sqrt(x)", [], ["x"])]
    amounts, prices = Division([1.3]).amounts_and_prices(group)
    assert amounts[:, 0] == pytest.approx([0.3, 1], rel=1e-9)
    assert prices == pytest.approx([2], rel=1e-9)


def test_a_thousand_guests_share_one_server():
    ws = np.arange(1.0, 1001)
    amounts = Division([1]).amounts(guests("_0*sqrt(x)", ws))[:, 0]
    assert amounts == pytest.approx(ws**2 / np.sum(ws**2), rel=1e-6)
