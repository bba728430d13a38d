import numpy as np
import pytest

from apportion.formulas.price_search import PriceSearch


def test_the_step_halves_on_a_flip_and_grows_by_a_fifth_on_a_repeat_up_to_one():
    search, moves = PriceSearch([1.0]), []
    for bit in (0, 0, 1, 0, 0, 0, 1):
        search.advance([bit])
        moves.append(search.state[1])
    assert moves == pytest.approx([1, 1, -0.5, 0.25, 0.3, 0.36, -0.18])


@pytest.mark.parametrize("target", [1e6, 37.0, 1e-3, 0.0, -5.0])
def test_finds_a_price_of_any_size_and_sign(target):
    search = PriceSearch([1.0])
    for _ in range(150):
        search.advance([search.prices[0] > target])
    assert search.prices[0] == pytest.approx(target, rel=1e-7, abs=1e-9)


def test_a_long_run_of_equal_bits_does_not_wind_it_up():
    search = PriceSearch([1.0])
    for _ in range(5000):
        search.advance([0])
    assert np.isfinite(search.prices[0])
    for _ in range(80):
        search.advance([search.prices[0] > 2])
    assert search.prices[0] == pytest.approx(2, rel=1e-3)
