"""Reads the `[faults]` table of a scenario, and works out which faults apply to each role."""

import itertools
import math
from collections.abc import Collection
from dataclasses import asdict
from typing import Annotated, Any

from pydantic import Field

from apportion.inputs.entries import Names
from apportion.inputs.errors import Strict, validate
from apportion.inputs.source import Source
from apportion.protocol.roles.clocks import Clock
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.faults.wrapper import RoleFaults, Span
from apportion.protocol.text import quote, suggest

from .conditions import Conditions

_Amount = Annotated[float, Field(ge=0)]
_Probability = Annotated[float, Field(ge=0, le=1)]


class FaultWindow(Strict):
    """A fault that begins at `at` and ends at `back_at`."""

    at: _Amount = 0.0
    back_at: _Amount | None = None

    @property
    def span(self) -> Span:
        return [self.at, math.inf if self.back_at is None else self.back_at]


class RoleFault(FaultWindow):
    """A fault of one named role."""

    name: str

    @property
    def names(self) -> list[str]:
        return [self.name]


class Partition(FaultWindow):
    """A network partition: for a time, no message passes between the named roles and the others."""

    names: Names  # the roles on one side of the partition


class Faults(Strict):
    """Every fault that a scenario injects."""

    loss: _Probability = 0.0
    duplicate: _Probability = 0.0
    delay: _Amount = 0.0
    jitter: _Amount = 0.0
    clock_drift: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    crash: list[RoleFault] = Field(default_factory=list)
    partition: list[Partition] = Field(default_factory=list)
    cheat: list[RoleFault] = Field(default_factory=list)

    def __bool__(self) -> bool:
        return any(value for _, value in self)

    @property
    def strike_everyone(self) -> bool:
        """Whether any fault is drawn separately for each agent. If so, packed agents cannot share one role."""
        return any((self.loss, self.duplicate, self.delay, self.jitter, self.clock_drift))

    @property
    def named(self) -> set[str]:
        return {window.name for window in (*self.crash, *self.cheat)}.union(
            *(window.names for window in self.partition)
        )

    def of_role(self, config: RoleConfig, seed: int, clock: Clock) -> dict[str, Any]:
        """Returns the fields of this role's `RoleFaults`, or an empty dictionary if no fault affects the role."""
        cuts: dict[str, list[Span]] = {}
        for partition in self.partition:
            for neighbour in config.calls | config.callers | config.follows:
                if (neighbour in partition.names) != (config.name in partition.names):
                    cuts.setdefault(neighbour, []).append(partition.span)
        drift = self.clock_drift * stream(seed, config.name, "clock").uniform(-1, 1) if clock.has_deadlines else 0.0
        own = RoleFaults(
            seed=seed,
            loss=self.loss,
            duplicate=self.duplicate,
            delay=self.delay,
            jitter=self.jitter,
            pace=1 + drift,
            crashes=sorted((crash.span for crash in self.crash if crash.name == config.name), key=min),
            cheats=[cheat.span for cheat in self.cheat if cheat.name == config.name],
            cuts=cuts,
        )
        return {} if own == RoleFaults(seed=seed) else asdict(own)


def read_faults(source: Source, agents: Collection[str], hubs: Collection[str], conditions: Conditions) -> Faults:
    """Reads and checks `[faults]`. `hubs` names the servers, and the control unit if there is one."""
    given = dict(source.document.get("faults", {}))
    for kind in ("crash", "partition", "cheat"):
        if isinstance(given.get(kind), dict):  # one entry, written with single brackets
            given[kind] = [given[kind]]
        for index, entry in enumerate(given[kind] if isinstance(given.get(kind), list) else []):
            where = f"faults.{kind}[{index}]"
            window = _read_window(source, where, entry, Partition if kind == "partition" else RoleFault)
            _check_times(source, where, window, conditions)
            known, what = (agents, "agent") if kind == "cheat" else ([*hubs, *agents], "role")
            for name in window.names:
                if name not in known:
                    raise source.error(where, f"no {what} is named {quote(name)}. {suggest(name, known)}")
    faults = validate(Faults, given, lambda key, cause: source.error(f"faults.{key}", cause))
    for one, other in itertools.pairwise(sorted(faults.crash, key=lambda crash: (crash.name, crash.at))):
        if one.name == other.name and other.at <= one.span[1]:
            cause = f"{quote(one.name)} is not yet back from an earlier crash when it crashes at {other.at:g}"
            raise source.error("faults.crash", f"{cause}. Give the earlier crash a back_at before that time")
    if not conditions.clock.has_deadlines and faults.clock_drift:
        source.warnings.append("faults.clock_drift has no effect in lock-step. It applies with --clock wall")
    return faults


def _read_window(
    source: Source, where: str, entry: object, model: type[RoleFault | Partition]
) -> RoleFault | Partition:
    if not isinstance(entry, dict):
        raise source.error(where, "must be a table of keys and values, such as at = 100")
    return validate(model, entry, lambda key, cause: source.error(f"{where}.{key}", cause))


def _check_times(source: Source, where: str, window: FaultWindow, conditions: Conditions) -> None:
    for key, position in (("at", window.at), ("back_at", window.back_at or 0.0)):
        if not conditions.clock.has_deadlines and not float(position).is_integer():
            raise source.error(f"{where}.{key}", f"must be a whole round in lock-step, not {position:g}")
    if window.back_at is not None and window.back_at <= window.at:
        raise source.error(f"{where}.back_at", f"must come after at, but {window.back_at:g} is not after {window.at:g}")
    if window.at > (length := conditions.length):
        source.warnings.append(f"{source.label}: {where} comes at {window.at:g}, after the run ends at {length:g}")
