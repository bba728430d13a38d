"""The simulator hands a receiver the copy that the sender's gate checked. The cluster hands it the bytes."""

import struct
import typing

import msgpack
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple, fields

from apportion.problems.registry import ALGORITHMS
from apportion.protocol.messages.encoding import BadMessageError, Codec, size_of
from apportion.protocol.messages.message import Amounts, Number, Whole, Words, code_of
from apportion.protocol.messages.share import Prices
from apportion.protocol.messages.traffic import CURVE_BYTES, TrafficCounter

DECLARATIONS = sorted({allowed.message for each in ALGORITHMS.values() for allowed in each.whole_contract}, key=str)
FLOATS = st.floats(-1e6, 1e6) | st.floats()
VALUES = {
    Whole: st.integers(0, 300) | st.integers(-1, 2**63),
    Number: FLOATS | FLOATS.map(np.float64),
    str: st.text(max_size=40),
    Words: st.binary(max_size=300),
    Amounts: st.lists(FLOATS, max_size=4).map(lambda values: struct.pack(f"<{len(values)}d", *values)),
}


def values_of(declared):
    return (
        VALUES[declared]
        if declared in VALUES
        else st.lists(VALUES[typing.get_args(declared)[0]], max_size=3).map(tuple)
    )


MESSAGES = st.one_of([st.builds(each, *(values_of(field.type) for field in fields(each))) for each in DECLARATIONS])


def outcome(call, argument):
    try:
        return call(argument)
    except BadMessageError:
        return None


@given(MESSAGES)
def test_the_senders_check_gives_what_a_receiver_would_make_of_the_bytes(message):
    codec, on_the_wire = Codec([type(message)]), msgpack.packb([code_of(type(message)), *astuple(message)])
    payload, checked = outcome(codec.encode, message) or (None, None)
    assert repr(checked) == repr(outcome(codec.decode, on_the_wire))
    if checked is not None:
        assert payload == on_the_wire
        assert size_of(checked) == len(on_the_wire)


@given(
    st.sampled_from([0, CURVE_BYTES]),
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(215, 260) | st.integers(1, 10**6), st.integers(1, 3))),
)
def test_the_running_sums_equal_the_frames_counted_one_by_one(cipher_bytes, sent):
    traffic, message, expected = TrafficCounter(cipher_bytes), Prices(1, (2.0,)), {}
    for to, size, copies in sent:
        if copies == 1:
            traffic.account(to, Prices).count(message, size)
        else:
            traffic.account(to, Prices).count_copies(message, size, copies, False)
        frame = size + cipher_bytes
        expected[to] = expected.get(to, 0) + copies * (frame + (2 if frame < 256 else 9))  # ZMTP 3
    assert {to: wire_bytes for to, _, _, wire_bytes in traffic.links()} == expected
    assert traffic.wire_bytes() == sum(expected.values())
    assert sum(tally.information_bits for tally in traffic.tallies().values()) == 64 * sum(each[2] for each in sent)
