import numpy as np
import pytest
from scipy.optimize import minimize

from apportion.deploy import load, run
from apportion.formulas.active_set import polish
from apportion.formulas.best_share import best_share
from apportion.formulas.cost import Cost
from apportion.formulas.price_taker import PriceTaker

AGENTS = 12
SMOOTH = {
    "_0*x^2 + _1*y^2 + z^2 + (x + y - z)^4": lambda a, b, x, y, z: a * x**2 + b * y**2 + z**2 + (x + y - z) ** 4,
    "exp(_0*x + y) + _1*(y - z)^2 + x^2": lambda a, b, x, y, z: np.exp(a * x + y) + b * (y - z) ** 2 + x**2,
    "_0*(x + y + z)^6 + _1*z^2": lambda a, b, x, y, z: a * (x + y + z) ** 6 + b * z**2,
}
HARD = {
    "-_0*log(x + y) - _1*sqrt(z) + y^2": lambda a, b, x, y, z: -a * np.log(x + y) - b * np.sqrt(z) + y**2,
    "_0*sqrt(1 + 50*(x - y)^2) + _1*x^2 + z": lambda a, b, x, y, z: a * np.sqrt(1 + 50 * (x - y) ** 2) + b * x**2 + z,
    "_0*(x + y)^2 + max(z, _1)": lambda a, b, x, y, z: a * (x + y) ** 2 + max(z, b),
}


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def instance(seed):
    chance = np.random.default_rng(seed)
    low = chance.choice([0.0, 0.3], (AGENTS, 3))
    high = low + chance.choice([0.0, 0.5, 4.0], (AGENTS, 3), p=[0.1, 0.3, 0.6])
    high[:, 0] += 0.1
    high[:, 2] += 0.1
    return chance.uniform(0.5, 2, (AGENTS, 2)), chance.uniform(-2, 6, 3), chance.uniform(low, high), low, high


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("formula", [*SMOOTH, *HARD])
def test_scipy_finds_no_better_share_of_a_coupled_cost(formula, seed):
    coefficients, prices, start, low, high = instance(seed)
    shares = best_share(Cost(formula, "xyz", coefficients), prices, start, low, high)
    assert ((low <= shares) & (shares <= high)).all()
    for row, own in enumerate(coefficients):

        def net_cost(share, own=own):
            return (SMOOTH | HARD)[formula](*own, *share) - prices @ share

        bounds = list(zip(low[row], high[row], strict=True))
        rival = minimize(net_cost, (low[row] + high[row]) / 2, bounds=bounds, method="SLSQP", tol=1e-13)
        assert net_cost(shares[row]) <= net_cost(rival.x.clip(low[row], high[row])) + 1e-10


@pytest.mark.parametrize("formula", [*SMOOTH, *HARD])
def test_an_agents_share_does_not_depend_on_the_others_in_its_pack(formula):
    coefficients, prices, *tables = instance(7)
    together = best_share(Cost(formula, "xyz", coefficients), prices, *tables)
    for row in range(0, AGENTS, 3):
        alone = best_share(Cost(formula, "xyz", coefficients[[row]]), prices, *(table[[row]] for table in tables))
        assert alone[0].tolist() == together[row].tolist()


@pytest.mark.parametrize("formula", SMOOTH)
def test_newtons_method_alone_follows_a_small_change_of_price(formula):
    coefficients, prices, start, low, high = instance(11)
    cost = Cost(formula, "xyz", coefficients)
    before = best_share(cost, prices, start, low, high)
    assert polish(cost, prices * [1.05, 0.95, 1.02], before, low, high)[1].all()


def test_a_steep_cost_of_perfect_substitutes_is_tilted_whatever_the_rounding():
    """The tilt is centred on the middle of the range, so at equal prices and ranges the two shares are equal."""
    high = np.linspace(300, 500, 50).repeat(2).reshape(-1, 2)
    taker = PriceTaker(Cost("(x + y)^8 / 8 + (x + y)^2", "xy", np.zeros((50, 0))), np.zeros_like(high), high)
    shares = taker.share_at([3.0, 3.0], [3.0, 3.0], [np.ones(50), np.zeros(50)])
    assert np.array(shares) == pytest.approx(0.5, abs=1e-3)


def test_one_bit_price_reaches_the_optimum_of_parking_from_equal_prices():
    result = run(load("parking", algorithm="one-bit-price", rounds=100), sim=True, out=False)
    assert result.summary["converged"]
