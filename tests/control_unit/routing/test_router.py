from dataclasses import dataclass

from apportion.control_unit.routing.router import Router
from apportion.protocol.messages.routing import Dispatch, QueueState, Request
from apportion.protocol.roles.role import Send


@dataclass(kw_only=True)
class WhenIdle(Router):
    asked: list

    def choose(self, asker, jobs):
        self.asked.append((*jobs["common"], *jobs["s"]))
        return None if jobs["s"][0] else "s"


def test_a_held_job_is_weighed_once_for_each_change_and_sent_once():
    """A policy that holds a job at random would be skewed by a second draw in the same state."""
    shape = {"stages": {"common": 1, "s": 1}, "slots": {"common": 5, "s": 1}, "options": {"common": ["s"], "s": []}}
    router = WhenIdle(**shape, seed=1, timeout=10, until=100, common_buffer="common", asked=[])
    for sender, message in [
        ("s", QueueState(1, (1,))),
        ("common", QueueState(1, (1,))),
        ("common", Request(0)),
        ("s", QueueState(1, (1,))),
        ("common", Request(0)),
        ("common", QueueState(2, (2,))),
    ]:
        assert list(router.receive(1.0, sender, message)) == []
    order = [Send("common", Dispatch(0, 1, 2.0))]
    assert list(router.receive(3.0, "s", QueueState(1, (0,)))) == order
    assert list(router.receive(4.0, "common", Request(0))) == order  # as when the first was lost
    assert list(router.receive(4.0, "common", Request(1))) == []
    assert router.asked == [(1, 1), (2, 1), (2, 0), (1, 1)]
