import math
import struct

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apportion.protocol.gate import Gate
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.share import Capacity, Demand, Load, Omega
from apportion.protocol.roles.clocks import LockStep
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import Broadcast, Role, RoleError, Send

CONTRACT = frozenset(
    {
        AllowedMessage(Kind.AGENT, Demand, Kind.SERVER),
        AllowedMessage(Kind.SERVER, Load, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Omega, Kind.AGENT),
    }
)
HALF = struct.pack("<d", 0.5)


class Script(Role):
    def __init__(self, effects, heard):
        self.effects, self.heard = effects, heard

    def start(self, now):
        return self.effects

    def receive(self, now, sender, message):
        self.heard.append(message)
        return ()


class Bench:
    """A port with five followers, and the gate of one role."""

    def __init__(self, kind, *effects):
        self.sent, self.heard = [], []
        neighbours = {each.value: each for each in Kind}
        settings = {"effects": effects, "heard": self.heard}
        self.gate = Gate(
            RoleConfig(name="me", kind=kind, role=Script, settings=settings, contract=CONTRACT, calls=neighbours),
            LockStep(),
            self,
        )

    def send(self, to, payload, message):
        self.sent.append(payload)
        return True

    def broadcast(self, payload, message):
        self.sent.append(payload)
        return 5


@pytest.mark.parametrize(
    ("kind", "effect", "words"),
    [
        (Kind.AGENT, Send("control-unit", Demand(0, HALF)), 'agent "me" tried to send "demand" to "control-unit"'),
        (Kind.AGENT, Send("agent", Demand(0, HALF)), "its contract does not allow it"),
        (Kind.AGENT, Send("stranger", Demand(0, HALF)), "no link"),
        (Kind.SERVER, Broadcast(Omega(1, (1.0,))), 'server "me" tried to send "omega" to all agents'),
        (Kind.CONTROL_UNIT, Broadcast(Capacity(1, (1,))), '"capacity"'),
        (Kind.CONTROL_UNIT, Broadcast(Omega(1, (math.nan,))), "values must be a tuple, each a finite number"),
        (Kind.AGENT, Send("server", Demand(0, struct.pack("<d", math.inf))), "amounts must be finite"),
    ],
)
def test_refuses_to_send(kind, effect, words):
    bench = Bench(kind, effect)
    with pytest.raises(RoleError, match=words):
        bench.gate.start(0)
    assert bench.sent == []


def test_a_broadcast_counts_its_bits_once_and_its_bytes_for_each_copy():
    bench = Bench(Kind.CONTROL_UNIT, Broadcast(Omega(1, (0.5, 0.25))))
    bench.gate.start(0)
    assert bench.sent == [msgpack.packb([9, 1, [0.5, 0.25]])]
    assert bench.gate.news()["traffic"] == {
        "omega": {
            "plane": "signal",
            "messages": 5,
            "information_bits": 128,
            "payload_bytes": 110,
            "wire_bytes": 120,
            "uplink_bits": 0,
        }
    }


@pytest.mark.parametrize(
    ("sender", "items", "reason"),
    [
        ("agent", [8, 0, [1.0]], "outside_contract"),
        ("control-unit", [5, 0, HALF], "outside_contract"),
        ("stranger", [5, 0, HALF], "outside_contract"),
        ("agent", [5, 0, struct.pack("<d", math.nan)], "malformed"),
        ("agent", [5, 0, b"odd"], "malformed"),
        ("agent", [5, -1, HALF], "malformed"),
        ("agent", [5, True, HALF], "malformed"),
        ("agent", [5, 0], "malformed"),
        ("agent", [99], "malformed"),
        ("agent", {"a": 1}, "malformed"),
    ],
)
def test_drops_and_counts_on_receipt(sender, items, reason):
    bench = Bench(Kind.SERVER)
    bench.gate.start(0)
    bench.gate.deliver(0, sender, msgpack.packb(items))
    assert (bench.heard, bench.gate.news()["dropped"]) == ([], {reason: 1})


@given(st.binary(max_size=20))
def test_any_bytes_are_heard_or_counted(payload):
    bench = Bench(Kind.SERVER)
    bench.gate.start(0)
    bench.gate.deliver(0, "agent", payload)
    assert len(bench.heard) + sum(bench.gate.news()["dropped"].values()) == 1


def test_a_message_from_a_role_that_started_first_waits_for_the_start():
    bench = Bench(Kind.SERVER)
    bench.gate.deliver(0, "agent", msgpack.packb([5, 0, HALF]))
    assert bench.heard == []
    bench.gate.start(0)
    assert bench.heard == [Demand(0, HALF)]
