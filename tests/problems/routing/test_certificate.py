"""The certificate is given right answers and wrong ones, and must tell them apart."""

import dataclasses
import math
from decimal import Decimal

import pytest

from apportion.deploy import load, solve
from apportion.problems.routing.certificate import certify
from apportion.problems.scoring.certificate import UNPROVEN

from support import routing

PAIR = {"fast": {"rate": 2}, "slow": {"rate": 1}}
WORKSHOP = {"depot": {"rate": 2, "next": ["base"]}, "base": {"rate": 1, "penalty": 30, "next": ["depot"]}}


def pair(**parameters):
    return load(routing(PAIR, ["fast", "slow"], **parameters)).problem


def workshop():
    return load(routing(WORKSHOP, ["depot"], spare_cost=1)).problem


def with_policy(answer, **changes):
    return answer._replace(policy=dataclasses.replace(answer.policy, **changes))


@pytest.mark.parametrize("name", ["parallel", "tree", "spares"])
def test_the_built_in_scenarios_are_proven(name):
    solution = solve(load(name))
    assert max(solution["certificate"].values()) <= 1e-6
    assert (solution["complete"], solution["warnings"]) == (True, [])


@pytest.mark.parametrize(
    ("key", "given", "other"), [("max_delay", 1, 0.999), ("min_throughput", 2.5, 2.501)], ids=["throughput", "delay"]
)
def test_a_policy_that_meets_the_bound_but_is_not_the_best_has_a_gap_whichever_proof_it_brings(key, given, other):
    problem, worse = pair(**{key: given}), pair(**{key: other}).best
    assert certify(problem, problem.best, []).holds
    for proof in (worse.proof, problem.best.proof, None):
        certificate = certify(problem, worse._replace(proof=proof), [])
        assert certificate.violation < 1e-12
        assert certificate.gap >= abs(problem.best.objective / worse.objective - 1) - 1e-12 > 1e-6


@pytest.mark.parametrize(("key", "given", "other"), [("max_delay", 1, 1.001), ("min_throughput", 2.5, 2.4975)])
def test_a_policy_that_misses_the_bound_has_that_violation(key, given, other):
    assert certify(pair(**{key: given}), pair(**{key: other}).best, []).violation == pytest.approx(0.001)


def test_figures_that_are_not_the_policys_own_are_a_violation():
    problem = pair(max_delay=1)
    best, policy = problem.best, problem.best.policy
    shifted = dict(zip(policy.probabilities, reversed(policy.probabilities.values()), strict=True))
    for wrong in (
        best._replace(objective=best.objective * 1.00001),
        best._replace(objective=math.nan),
        with_policy(best, admitted={"source": policy.throughput * 1.00001}),
        with_policy(best, probabilities=shifted),
        with_policy(best, decisions=policy.decisions[:1]),
    ):
        assert certify(problem, wrong, []).violation > 1e-6


@pytest.mark.parametrize("chances", [{1: 0.5}, {1: 1.5, 2: -0.5}, {3: 1.0}, {0: 1.0}])
def test_a_policy_with_impossible_choices_or_no_throughput_is_unproven(chances):
    problem = pair(max_delay=1)
    first, *others = problem.best.policy.decisions
    wrong = with_policy(problem.best, decisions=[first._replace(chances=chances), *others])
    assert certify(problem, wrong, []) == UNPROVEN


def test_admitting_nothing_is_proven_only_if_no_job_can_meet_the_bound():
    impossible = pair(max_delay=0.4)
    assert certify(impossible, impossible.best, []).holds
    assert certify(pair(max_delay=0.5), impossible.best, []) == UNPROVEN


def test_a_spoilt_proof_proves_nothing():
    problem = pair(max_delay=1)
    proof = problem.best.proof
    for spoilt in (
        proof._replace(price=proof.price * Decimal("1.01")),
        proof._replace(price=-proof.price),
        proof._replace(values=dict.fromkeys(proof.values, Decimal(0))),
        proof._replace(values={state: value for state, value in proof.values.items() if state != (1, 1)}),
        proof._replace(values={state: value for state, value in proof.values.items() if sum(state) <= 1}),
    ):
        assert certify(problem, problem.best._replace(proof=spoilt), []).gap > 1e-6


def test_a_search_that_is_cut_short_fails_even_if_it_says_that_it_is_complete():
    short, whole = pair(max_delay=2, max_states=10), pair(max_delay=2)
    assert not short.best.complete
    gap = certify(short, short.best._replace(complete=True), []).gap
    assert gap >= whole.best.objective / short.best.objective - 1 > 1e-6


def test_the_wrong_number_of_spares_has_the_gap_that_the_repairman_formula_gives():
    problem = workshop()
    costs = [spares + 30 / (2 ** (spares + 2) - 1) for spares in range(len(problem.candidates))]
    gaps = [certify(problem, found, problem.candidates).gap for found in problem.candidates]
    assert gaps == pytest.approx([1 - min(costs) / cost for cost in costs])


def test_numbers_of_spares_that_were_not_tried_or_not_proven_leave_a_gap():
    problem = workshop()
    first, second, *others = problem.candidates
    assert certify(problem, second, [first, second]).gap > 1e-6
    assert certify(problem, problem.best, [first._replace(proof=None), second, *others]).gap > 1e-6
    assert certify(problem, problem.best, [first._replace(proof=second.proof), second, *others]).gap > 1e-6
