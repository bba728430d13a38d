import itertools
import random

from hypothesis import given
from hypothesis import strategies as st

from apportion.protocol.messages.queueing import Arrival
from apportion.servers.buffers.buffer import ARRIVAL, DEPARTURE, Buffer, Slots
from apportion.servers.buffers.time_warp import MEMORY, ConstructedPath

DISTRIBUTIONS = {
    "exponential": lambda chance: chance.expovariate(1),
    "uniform": lambda chance: chance.uniform(0, 2),
    "fixed": lambda chance: 1.0,
    "heavy-tailed": lambda chance: chance.paretovariate(1.5) / 3,
}


class Tandem:
    """Two queues in line. The first server stands still while the second is full."""

    def __init__(self, *slots):
        self.slots = slots

    def feasible(self, state):
        return ["leave"] * (state[1] > 0) + ["pass"] * (state[0] > 0 and state[1] < self.slots[1]) + ["enter"]

    def after(self, state, event):
        first, second = state
        moves = {"enter": (min(first + 1, self.slots[0]), second), "pass": (first - 1, second + 1)}
        return moves.get(event, (first, second - 1))


def directly(automaton, state, lifetimes):
    """Simulates directly from known lifetimes. Gives each event's time, name, lifetime and preceding state."""
    supply, pending, now = {event: iter(each) for event, each in lifetimes.items()}, {}, 0.0
    while True:
        for event in automaton.feasible(state):
            if event not in pending:
                if (lifetime := next(supply[event], None)) is None:
                    return
                pending[event] = (now + lifetime, lifetime)
        event = min(automaton.feasible(state), key=lambda each: pending[each][0])
        now, lifetime = pending.pop(event)
        yield now, event, lifetime, state
        state = automaton.after(state, event)


def check_against_direct_simulation(nominal, other, state, events, shapes, seed):
    chance = random.Random(seed)
    drawn = {e: [DISTRIBUTIONS[shape](chance) for _ in range(300)] for e, shape in zip(events, shapes, strict=False)}
    path, constructed, observed = ConstructedPath(other, state), [], {event: [] for event in events}
    for _, event, lifetime, _ in directly(nominal, state, drawn):
        observed[event].append(lifetime)
        path.observe(event, lifetime)
        constructed += [(path.time, *step) for step in path.advance()]
    assert len(constructed) > 10
    assert constructed == [(at, event, met) for at, event, _, met in directly(other, state, observed)]


shapes = st.lists(st.sampled_from(sorted(DISTRIBUTIONS)), min_size=3, max_size=3)
slots = st.integers(1, 6)


@given(slots, slots, shapes, st.integers(0, 10**6))
def test_a_constructed_buffer_path_is_the_direct_simulation_event_for_event(nominal, other, shapes, seed):
    check_against_direct_simulation(Slots(nominal), Slots(other), 0, (ARRIVAL, DEPARTURE), shapes, seed)


@given(slots, slots, slots, slots, shapes, st.integers(0, 10**6))
def test_so_is_that_of_another_automaton(a, b, c, d, shapes, seed):
    check_against_direct_simulation(Tandem(a, b), Tandem(c, d), (0, 0), ("enter", "pass", "leave"), shapes, seed)


def test_a_lagging_path_keeps_a_bounded_number_of_lifetimes():
    # The observed server has one slot and is swamped. With fifty it would serve twice as many jobs.
    chance = random.Random(1)
    drawn = {event: (chance.expovariate(1) for _ in itertools.count()) for event in (ARRIVAL, DEPARTURE)}
    path, most = ConstructedPath(Slots(50), 0), 0
    for step in itertools.islice(directly(Slots(1), 0, drawn), 20 * MEMORY):
        path.observe(*step[1:3])
        list(path.advance())
        most = max(most, path.stored)
    assert path.time < 0.6 * step[0]
    assert MEMORY <= most <= MEMORY + 100


def test_a_server_passes_on_just_the_lifetimes_that_it_saw():
    seen = []
    server = Buffer(name="s", seed=1, rate=0.5, exponential=False, slots=1, until=100, sample_every=10)
    server.observe = lambda *event: seen.append(event)
    for at in (1.0, 1.5, 4.0):
        server.receive(at, "agent", Arrival(at))
    assert seen == [(ARRIVAL, 1.0), (ARRIVAL, 0.5), (DEPARTURE, 2.0), (ARRIVAL, 2.5)]
    assert (server.arrived, server.lost) == (3, 1)
