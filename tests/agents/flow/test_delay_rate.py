import pytest

from apportion.agents.flow.delay_rate import DelayRate
from apportion.protocol.messages.flow import Delay
from apportion.protocol.roles.role import RoleError, SetTimer


def started(step=0.001):
    settings = {"name": "a", "seed": 1, "route": ["s"], "queue_limit": 10, "join": 0, "until": 99, "sample_every": 1}
    agent = DelayRate(step=step, max_rate=60, **settings)
    list(agent.wake(0, "join"))
    return agent, next_job_at(agent.wake(0.02, "job"))


def next_job_at(effects):
    return next(each.at for each in effects if isinstance(each, SetTimer))


def test_updates_by_equations_5_and_6():
    agent, _ = started()
    list(agent.receive(1, "s", Delay(1, 0.5)))  # 60 × 0.5 = 30 jobs wait, which is 20 too many
    assert (agent.multiplier, agent.rate) == pytest.approx((0.02, 1 / (0.02 * 0.5 + 1 / 60)))


def test_the_multiplier_stays_at_zero_while_few_jobs_wait():
    agent, _ = started()
    list(agent.receive(1, "s", Delay(1, 0.01)))
    assert (agent.multiplier, agent.rate) == (0, 60)


def test_a_late_timer_does_not_lower_the_rate():
    agent, due_at = started()
    assert next_job_at(agent.wake(due_at + 0.01, "job")) == pytest.approx(due_at + 1 / 60)


def test_an_overflow_names_the_agent():
    agent, _ = started(step=1e308)
    with pytest.raises(RoleError, match='agent "a": the multiplier is inf'):
        list(agent.receive(1, "s", Delay(1, 5.0)))
