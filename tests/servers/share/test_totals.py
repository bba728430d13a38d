from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from apportion.servers.share.totals import condensed, has_negative, totals_of


@given(st.lists(st.floats(-1e140, 1e140), min_size=1, max_size=8), st.integers(1, 40_000), st.integers(0, 99))
def test_a_total_is_the_exact_sum_rounded_once_however_it_is_packed(kinds, agents, seed):
    chance = np.random.default_rng(seed)
    picks = chance.integers(len(kinds), size=(agents, 2))
    exact = [sum(Fraction(kind) * int((column == i).sum()) for i, kind in enumerate(kinds)) for column in picks.T]
    packs = np.split(np.array(kinds)[picks], [chance.integers(agents)])
    assert totals_of(b"".join(condensed(pack.tobytes(), 2) for pack in packs), 2) == [*map(float, exact)]


def test_one_negative_amount_is_found_among_few_and_among_many():
    for count in (1, 5000):
        amounts = np.full(count, -0.0)
        assert not has_negative(amounts.tobytes())
        amounts[-1] = -5e-324
        assert has_negative(amounts.tobytes())
