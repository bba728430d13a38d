import numpy as np
from scipy import stats

from apportion.protocol.roles.draws import RoundDraws


def draws(names, seed=1, purpose="test", rounds=range(2000)):
    source = RoundDraws(seed, names, purpose, 2)
    return np.array([[np.atleast_1d(source.at(number, j)) for j in (0, 1)] for number in rounds]).transpose(0, 2, 1)


def test_an_agent_draws_the_same_in_any_pack_and_any_order():
    assert (draws(["b"])[:, 0] == draws(["a", "b", "c"], rounds=range(1999, -1, -1))[::-1, 1]).all()


def test_draws_are_uniform_and_unrelated_across_agents_resources_rounds_seeds_and_purposes():
    ours = draws(["a", "b"]).reshape(2000, 4)
    others = [draws(["a"], seed=2), draws(["a"], purpose="other"), draws(["a"], rounds=range(1, 2001))]
    columns = np.hstack([ours, *(other[:, 0] for other in others)])
    assert stats.kstest(ours.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(columns.T) - np.eye(10)).max() < 4 / np.sqrt(2000)
