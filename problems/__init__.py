"""The five kinds of problem: share, flow, placement, routing and buffers.

A new algorithm imports everything that it needs from this package: a base class for its problem, the base classes of
its rules, and the classes that declare its parameters and messages.
"""

from typing import TYPE_CHECKING

from apportion.protocol.exports import lazily

if TYPE_CHECKING:
    from apportion.agents.flow.flow_agent import FlowAgent
    from apportion.agents.placement.moving_agent import MovingAgent
    from apportion.agents.share.peer_agent import PeerAgent
    from apportion.agents.share.round_agent import RoundAgent
    from apportion.control_unit.buffers.allocator import SlotAllocator
    from apportion.control_unit.routing.router import Router
    from apportion.control_unit.share.round_unit import RoundUnit
    from apportion.protocol.messages.contract import AllowedMessage, Kind
    from apportion.protocol.messages.encoding import BadMessageError
    from apportion.protocol.messages.message import Message, Number, Whole
    from apportion.protocol.messages.share import Capacity, Load, Omega
    from apportion.protocol.roles.config import RoleSpec
    from apportion.protocol.roles.role import SetTimer
    from apportion.servers.buffers.slot_exchange import EstimatingBuffer
    from apportion.servers.flow.queue import Queue
    from apportion.servers.share.meter import BitMeter, LoadMeter, Meter

    from .algorithm import AuditCase
    from .buffers.algorithms.base import EXCHANGE_MESSAGES, BufferAlgorithm
    from .flow.algorithms.base import FlowAlgorithm
    from .parameters import NUMBER_OF_AGENTS, CommonKnowledge, Parameter, ParameterError
    from .placement.algorithms.base import PlacementAlgorithm
    from .routing.algorithms.base import RoutingAlgorithm
    from .share.algorithms.base import CAPACITY, EvenSplit
    from .share.algorithms.broadcast import ShareAlgorithm
    from .share.algorithms.peer import PeerAlgorithm

__all__ = [
    "CAPACITY",
    "EXCHANGE_MESSAGES",
    "NUMBER_OF_AGENTS",
    "AllowedMessage",
    "AuditCase",
    "BadMessageError",
    "BitMeter",
    "BufferAlgorithm",
    "Capacity",
    "CommonKnowledge",
    "EstimatingBuffer",
    "EvenSplit",
    "FlowAgent",
    "FlowAlgorithm",
    "Kind",
    "Load",
    "LoadMeter",
    "Message",
    "Meter",
    "MovingAgent",
    "Number",
    "Omega",
    "Parameter",
    "ParameterError",
    "PeerAgent",
    "PeerAlgorithm",
    "PlacementAlgorithm",
    "Queue",
    "RoleSpec",
    "RoundAgent",
    "RoundUnit",
    "Router",
    "RoutingAlgorithm",
    "SetTimer",
    "ShareAlgorithm",
    "SlotAllocator",
    "Whole",
]

__getattr__ = lazily(
    __name__,
    {
        ".algorithm": "AuditCase",
        ".parameters": "NUMBER_OF_AGENTS CommonKnowledge Parameter ParameterError",
        ".share.algorithms.base": "CAPACITY EvenSplit",
        ".share.algorithms.broadcast": "ShareAlgorithm",
        ".share.algorithms.peer": "PeerAlgorithm",
        ".flow.algorithms.base": "FlowAlgorithm",
        ".placement.algorithms.base": "PlacementAlgorithm",
        ".routing.algorithms.base": "RoutingAlgorithm",
        ".buffers.algorithms.base": "EXCHANGE_MESSAGES BufferAlgorithm",
        "apportion.agents.flow.flow_agent": "FlowAgent",
        "apportion.agents.placement.moving_agent": "MovingAgent",
        "apportion.agents.share.peer_agent": "PeerAgent",
        "apportion.agents.share.round_agent": "RoundAgent",
        "apportion.control_unit.buffers.allocator": "SlotAllocator",
        "apportion.control_unit.routing.router": "Router",
        "apportion.control_unit.share.round_unit": "RoundUnit",
        "apportion.servers.buffers.slot_exchange": "EstimatingBuffer",
        "apportion.servers.flow.queue": "Queue",
        "apportion.servers.share.meter": "BitMeter LoadMeter Meter",
        "apportion.protocol.messages.contract": "AllowedMessage Kind",
        "apportion.protocol.messages.encoding": "BadMessageError",
        "apportion.protocol.messages.message": "Message Number Whole",
        "apportion.protocol.messages.share": "Capacity Load Omega",
        "apportion.protocol.roles.config": "RoleSpec",
        "apportion.protocol.roles.role": "SetTimer",
    },
)
