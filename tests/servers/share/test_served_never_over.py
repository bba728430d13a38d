"""A served quota with a lease, under seeded mixes of faults. The programs' rates are read after every event."""

import contextlib
import random

import pytest
from served_quota import World, plan

from apportion.agents.clients.enrolment import Enrolment
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Hello
from apportion.protocol.messages.programs import Draw, Enrol, ProgramBid, Throttled
from apportion.protocol.messages.quota import Bid
from apportion.protocol.messages.rounds import Leave
from apportion.servers.share.served.fallbacks import Fallbacks
from apportion.servers.share.served.open_server import OpenServer
from apportion.servers.share.served.tree import ServerTree

LIMITS = {"api": 1000, "a": 400, "b": 800, "c": 300}
PARENTS = {"a": "api", "b": "api", "c": "b"}
BENEATH = {"api": {*LIMITS}, "a": {"a"}, "b": {"b", "c"}, "c": {"c"}}
LARGEST_CALL = 30


class BreachError(Exception):
    pass


def play(seed):
    chance = random.Random(seed)
    nested = [{"name": name, "parent": parent, "limit": {"x": LIMITS[name]}} for name, parent in PARENTS.items()]

    def quota():
        return plan(nested=nested, lease=chance.choice([0.5, 0.5, 1, 2]), fallback_lease=chance.choice([2, 9]))

    def pace():
        return chance.choice([0.95, 1.05])

    def join():
        settings = {"server": chance.choice([*LIMITS]), "delay": chance.choice([0.001, 0.001, 0.08]), "pace": pace()}
        program = world.join(weight=10 ** chance.uniform(-1, 1), fallback=chance.choice([0, 0, 90, 280]), **settings)
        program.busy(LARGEST_CALL) if chance.random() < 0.7 else program.every(lambda: chance.expovariate(5), 10)

    def for_a_while(program, state, lengths=(0.2, 0.6, 1.5, 9)):
        setattr(program, state, True)
        world.at(world.now + chance.choice(lengths), setattr, program, state, False)

    def pause(process):
        process.paused_until = max(process.paused_until, world.now + chance.choice([0.2, 0.7, 3]))

    faults = [
        lambda program: join(),
        lambda program: join(),
        lambda program: for_a_while(program, "is_cut"),
        lambda program: for_a_while(program, "is_deaf"),
        lambda program: (for_a_while(program, "is_cut", [9]), world.start_service(quota(), pace())),
        lambda program: world.start_service(quota(), pace()),
        lambda program: pause(chance.choice([program, world.service])),
        lambda program: setattr(program, "is_alive", False),
        lambda program: program.leave(),
        lambda program: world.change(world.quota),
        lambda program: world.tree.shrink(0, world.service.now),
    ]

    def check():
        rates = [(program.server, program.rate) for program in world.programs]
        for name, limit in LIMITS.items():
            if (total := sum([rate for home, rate in rates if home in BENEATH[name]])) > limit * (1 + 1e-9):
                raise BreachError(f"seed {seed}: {name} has {total} of {limit} at {world.now}")

    world = World(quota(), seed, jitter=chance.choice([0, 0.1]), loss=chance.choice([0, 0, 0.2]))
    join(), join(), world.run(3, check)
    for _ in range(10):
        chance.choice(faults)(chance.choice(world.programs))
        world.run(chance.choice([0.02, 0.1, 0.5, 2.5]), check)
    return world


@pytest.mark.parametrize(
    "first",
    [
        0,
        *(
            pytest.param(first, marks=pytest.mark.long if first < 20 else pytest.mark.exhaustive)
            for first in range(4, 1000, 4)
        ),
    ],
)
def test_no_limit_is_exceeded_at_any_instant_and_no_burst_in_any_span(first):
    for seed in range(first, first + 4):
        world = play(seed)
        for name, limit in LIMITS.items():
            if programs := [each for each in world.programs if each.server in BENEATH[name]]:
                # A clock may run 5% fast, and a credit may be under way for 0.18 s and wait 0.05 s to be used.
                assert world.excess(1.05 * limit, programs) <= (0.2 + 0.23) * limit + LARGEST_CALL * len(programs)


def always_recovered(rule, *arguments, is_recovering, begin_turn=OpenServer.begin_turn):
    begin_turn(rule, *arguments, is_recovering=False)


STEPS = {
    "grant no rise during the recovery": (OpenServer, "begin_turn", always_recovered),
    "keep fallbacks free": (ServerTree, "keep_free", lambda tree, fallbacks: None),
    "record the fallbacks": (World, "_save", lambda world, records: True),
    "keep a silent program's fallback": (Fallbacks, "lose", lambda own, name, _: own._asked.pop(name, None)),
    "report what is held": (Enrolment, "start_over", lambda own, now: setattr(own, "is_enrolled", False) or [0.0]),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("step", STEPS)
def test_without_any_one_step_the_same_schedules_find_a_breach(step, monkeypatch):
    monkeypatch.setattr(*STEPS[step])
    with pytest.raises(BreachError):
        list(map(play, range(200)))


@pytest.mark.long
@pytest.mark.parametrize("keys", [{}, {"lease": 0.5}])
def test_no_series_of_well_formed_messages_stops_the_service(keys):
    chance, nested = random.Random(0), [{"name": "a", "parent": "api", "limit": {"x": 400}}]
    world = World(plan(nested=nested, fallback_lease=1, **keys))
    honest, service = world.join().busy(), world.service
    world.send = lambda sender, to, message, send=world.send: to.startswith("odd") or send(sender, to, message)

    def amounts():
        return tuple(chance.choice([0.0, 1e-300, 5.0, 900.0, 1e150, -1.0]) for _ in range(chance.choice([1] * 9 + [0])))

    def whole():
        return chance.choice([0, 1, 2, int(service.now), 2**63 - 1])

    messages = [
        lambda: Enrol(("x",), chance.choice([(), ("a",), ("b",)]), amounts(), amounts()),
        lambda: ProgramBid(whole(), whole(), amounts(), whole(), (whole(),), amounts(), amounts()),
        lambda: ProgramBid(whole(), whole(), amounts(), whole(), (1,), (0.0,), (0.0,)),
        lambda: Bid(whole(), amounts(), (whole(),)),
        lambda: Draw(whole(), amounts()),
        lambda: chance.choice([Hello(), Leave(0), Throttled("y")]),
    ]
    for _ in range(3000):
        with contextlib.suppress(BadMessageError):
            service.handle(service.role.receive, f"odd-{chance.randrange(5)}", chance.choice(messages)())
        if chance.random() < 0.01:
            world.change(plan(nested=chance.choice([nested, []]), **keys))
        world.run(0.004)
    world.run(8)
    assert honest.rate == pytest.approx(1000, abs=10)
