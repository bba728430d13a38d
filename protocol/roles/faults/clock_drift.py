"""The fault of a clock that runs fast or slow."""

from collections.abc import Iterable

from apportion.protocol.messages.message import Message
from apportion.protocol.roles.role import Effects, Report, Role, SendAt, SetTimer


class ClockDrift(Role):
    """Wraps a role so that its clock runs `pace` times as fast as the driver's."""

    def __init__(self, role: Role, pace: float) -> None:
        self._role, self._pace = role, pace
        self._now = 0.0
        self._due_at: dict[str, float] = {}

    def start(self, now: float) -> Effects:
        return self._in_driver_time(self._role.start(self._role_time(now)))

    def resume(self, now: float) -> Effects:
        return self._in_driver_time(self._role.resume(self._role_time(now)))

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        return self._in_driver_time(self._role.receive(self._role_time(now), sender, message))

    def wake(self, now: float, timer: str) -> Effects:
        self._now = max(self._now, self._due_at[timer])  # rounding must not make a timer early
        return self._in_driver_time(self._role.wake(self._role_time(now), timer))

    def stop(self, now: float) -> Effects:
        return self._role.stop(self._role_time(now))

    def snapshot(self, now: float) -> Iterable[Report]:
        return self._role.snapshot(max(self._now, now * self._pace))

    def _role_time(self, now: float) -> float:
        self._now = max(self._now, now * self._pace)
        return self._now

    def _in_driver_time(self, effects: Effects) -> Effects:
        for effect in effects:
            if type(effect) is SetTimer:
                self._due_at[effect.name] = effect.at
                yield SetTimer(effect.name, effect.at / self._pace)
            elif type(effect) is SendAt:
                yield SendAt(effect.at / self._pace, effect.to, effect.message)
            else:
                yield effect
