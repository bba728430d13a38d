"""The forms in which other languages' encoders write a message. Some are spelled out from msgpack's specification."""

import math
import struct

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apportion.protocol.messages import encoding
from apportion.protocol.messages.encoding import BadMessageError, Codec
from apportion.protocol.messages.flow import Job
from apportion.protocol.messages.leases import LeaseBid, LeaseGrant
from apportion.protocol.messages.masking import DemandPart
from apportion.protocol.messages.share import Capacity, Demand

CODEC = Codec([Capacity, Demand, DemandPart, Job, LeaseBid, LeaseGrant])
AMOUNTS = struct.pack("<2d", 0.1, 3)


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (msgpack.packb([7, 3, [True, False]]), Capacity(3, (1, 0))),
        (msgpack.packb([7.0, 3.0, [1.0, -0.0]]), Capacity(3, (1, 0))),
        (msgpack.packb([7, 3, b"\x01\x00"]), Capacity(3, (1, 0))),
        (msgpack.packb([7, 3, True]), Capacity(3, (1,))),
        (bytes.fromhex("dd00000003 d30000000000000007 cf0000000000000003 dc0002 d001 cd0000"), Capacity(3, (1, 0))),
        (msgpack.packb([36, 1, 0, [2, 0.5]], use_single_float=True), LeaseBid(1, 0, (2.0, 0.5))),
        (msgpack.packb([36.0, 1.0, 4.0, 2], use_single_float=True), LeaseBid(1, 4, (2.0,))),
        (msgpack.packb([37, 1, 1, None]), LeaseGrant(1, 1, ())),
        (msgpack.packb([37, 1, 1, {}]), LeaseGrant(1, 1, ())),
        (msgpack.packb([5, 2, [0.1, 3]]), Demand(2, AMOUNTS)),
        (msgpack.packb([5, 2, 0.1]), Demand(2, AMOUNTS[:8])),
        (msgpack.packb([5, 2, AMOUNTS], use_bin_type=False), Demand(2, AMOUNTS)),
        (msgpack.packb([52, 2, [255, 0]]), DemandPart(2, b"\xff\x00")),
        (msgpack.packb([6, "é".encode(), 1, [b"s"], 0]), Job("é", 1, ("s",), 0.0)),
    ],
)
def test_a_reasonable_form_is_read_as_the_declared_one(payload, message):
    assert repr(CODEC.decode(payload)) == repr(message)  # which tells 1 from True and from 1.0


@pytest.mark.parametrize(
    "items",
    [
        [7, 3.5, [1]],
        [7, True, [1]],
        [7, 3, [0.5]],
        [7, 3, [-1.0]],
        [7, 3, ["1"]],
        [7, 3, [None]],
        [7, math.inf, [1]],
        [7, 1e30, [1]],
        [7, 3, [1], 0],
        [7, 3],
        [5, 2, [math.nan]],
        [5, 2, [1e200]],
        [5, 2, [True]],
        [5, 2, [[1.0]]],
        [5, 2, "0.5"],
        [36, 1, 0, [True]],
        [36, 1, 0, AMOUNTS],
        [52, 2, [256]],
        [6, b"\xff", 1, [], 0],
    ],
)
def test_a_value_with_no_single_meaning_is_refused(items):
    with pytest.raises(BadMessageError):
        CODEC.decode(msgpack.packb(items))


def test_our_own_messages_are_read_only_once(monkeypatch):
    monkeypatch.delattr(encoding, "as_declared")
    assert CODEC.decode(CODEC.encode(Demand(2, AMOUNTS))[0]) == Demand(2, AMOUNTS)


SCALARS = st.none() | st.booleans() | st.integers(-3, 2**64 - 1) | st.floats() | st.text(max_size=8) | st.binary()
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.sampled_from([{}, msgpack.Timestamp(1), msgpack.ExtType(1, b"")])


@given(st.sampled_from([5, 7, 52]), st.integers(0, 9), VALUES)
def test_whatever_is_accepted_passes_the_usual_check(code, round_number, value):
    try:
        message = CODEC.decode(msgpack.packb([code, round_number, value]))
    except BadMessageError:
        return
    assert CODEC.encode(message)[1] == message
