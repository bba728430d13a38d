"""No well-formed message from a neighbour, whatever it says, stops a role."""

import typing

import msgpack
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from msgspec.structs import fields

from apportion.deploy import load
from apportion.deploy.simulator.simulator import Simulator
from apportion.problems.plan import make_plan
from apportion.problems.registry import ALGORITHMS
from apportion.protocol.messages.encoding import BadMessageError, Codec
from apportion.protocol.messages.message import Amounts, Number, Whole, code_of

from support import buffers, flow, placement, routing, share

pytestmark = pytest.mark.long

NUMBERS = st.sampled_from([0.0, 1.0, -1.0, 1e-300, 1e150, -1e150]) | st.floats(-100, 100)
VALUES = {
    Whole: st.integers(0, 4) | st.integers(0, 60) | st.just(2**63 - 1),
    Number: NUMBERS,
    str: st.sampled_from(
        ["a", "b", "s", "t", "", "log(x)", "_0*sqrt(x)", "log(-x)", "x^x^x^x", "exp(9e99*x)", "1/0", "(("]
    ),
    Amounts: st.lists(NUMBERS, max_size=2).map(lambda values: b"".join(msgpack.packb(v)[:0:-1] for v in values)),
}
CASES = {
    "aimd": lambda: share(["x^2"] * 2, algorithm="aimd", rounds=40),
    "omega": lambda: share(["x^2"] * 2, {"x": 1}, "omega", rounds=40, clock="wall"),
    "one-bit-price": lambda: share(["x^2"] * 2, rounds=40),
    "delay-rate": lambda: flow([{"route": "s t"}, {"route": "t"}], {"s": 2, "t": 2}, duration=20),
    "sampling": lambda: placement(["log(x)"] * 2, [{"x": 1}] * 2, "sampling", parameters={"level": 0.2, "batch": 2}),
    "migration": lambda: placement(["log(x)"] * 2, [{"x": 1}] * 2, rounds=20),
    "full-information": lambda: routing({"s": {"rate": 1, "next": ["t"]}, "t": {"rate": 1}}, ["s"], max_states=10),
    "a common buffer": lambda: routing(
        {"s": {"service": "none", "next": ["t"]}, "t": {"rate": [1, 2]}}, ["s"], max_states=10
    ),
    "slot-exchange": lambda: buffers([2, 2], [0.8, 0.2], duration=200, parameters={"interval": 5}),
}


def items_of(declaration):
    kinds = [field.type for field in fields(declaration)]
    each = [VALUES[k] if k in VALUES else st.lists(VALUES[typing.get_args(k)[0]], max_size=3) for k in kinds]
    return st.tuples(st.just(code_of(declaration)), *each)


@pytest.mark.parametrize("algorithm", CASES)
def test_a_role_outlives_whatever_its_neighbours_say(algorithm):
    scenario = load(CASES[algorithm]())
    configs = [planned.config for planned in make_plan(scenario, 2).roles.values()]
    letters = [
        st.tuples(st.integers(0, 25), st.just(config.name), st.just(sender), items_of(allowed.message))
        for config in configs
        for sender, kind in sorted((config.calls | config.callers | config.follows).items())
        for allowed in sorted(config.contract, key=str)
        if (allowed.sender, allowed.receiver) == (kind, config.kind)
    ]
    dropped = set()

    @settings(max_examples=120, suppress_health_check=[HealthCheck.too_slow])
    @given(st.lists(st.one_of(letters), min_size=4, max_size=16))
    def play(story):
        simulator = Simulator(make_plan(scenario, 2), scenario.conditions)
        simulator.start()
        for steps, receiver, sender, items in story:
            simulator.ports[receiver].gate.deliver(simulator.now, sender, msgpack.packb(items))
            for _ in range(steps):
                if simulator.playing:
                    simulator.step()
        simulator.stop()
        simulator.tell()
        dropped.update(simulator.recording.dropped())

    play()
    assert "malformed" in dropped


ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=17),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=6,
)
CODEC = Codec(sorted({allowed.message for each in ALGORITHMS.values() for allowed in each.whole_contract}, key=str))


@settings(max_examples=250)
@given(st.integers(0, 30), st.lists(ANYTHING, max_size=4), st.integers(0, 60), st.binary(max_size=2))
def test_the_decoder_refuses_all_that_it_could_not_have_encoded(code, items, cut, splice):
    whole = msgpack.packb([code, *items])
    for payload in (whole, whole[:cut] + splice + whole[cut + 1 :]):
        try:
            message = CODEC.decode(payload)
        except BadMessageError:
            continue
        assert CODEC.decode(CODEC.encode(message)[0]) == message


@pytest.mark.parametrize(
    "payload", [b"\xdd\xff\xff\xff\xff", b"\x91" * 5000, b"\xc7\x01\x05x", b"\x92\x03\xd6\xff\0\0\0\0"]
)
def test_a_claim_of_billions_of_items_deep_nesting_and_extension_types_are_refused(payload):
    with pytest.raises(BadMessageError):
        CODEC.decode(payload)
