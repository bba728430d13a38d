"""Algorithms as a user would write them. Between them they use every part of the public interface."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from dual_ascent import DualAscent, PriceTaker
from little_pacing import LittlePacing

from apportion.problems import (
    EXCHANGE_MESSAGES,
    NUMBER_OF_AGENTS,
    AllowedMessage,
    BufferAlgorithm,
    EstimatingBuffer,
    Kind,
    Load,
    LoadMeter,
    Message,
    MovingAgent,
    Parameter,
    PeerAgent,
    PeerAlgorithm,
    PlacementAlgorithm,
    Queue,
    RoleSpec,
    Router,
    RoutingAlgorithm,
    SlotAllocator,
    Whole,
)


@dataclass(kw_only=True)
class FaultyMeter(LoadMeter):
    scale: float
    noise: float

    def readings(self, totals):
        return super().readings([total * self.random.gauss(self.scale, self.noise) for total in totals])


class FaultyAscent(DualAscent):
    name = "faulty-ascent"
    parameters = DualAscent.parameters | {"scale": Parameter(float, 1.0), "noise": Parameter(float, 0.0)}

    def server(self, parameters):
        return RoleSpec(FaultyMeter)


class Branching(PriceTaker):
    def step(self):
        super().step()
        self.share = [share if share > 0 else 0.0 for share in self.share]


class OneByOne(DualAscent):
    name = "one-by-one"
    vectorized = False

    def agent(self, parameters):
        return RoleSpec(Branching)


class Reserve(Message, tag=101):
    round: Whole
    units: Whole


class Reserving(PriceTaker):
    def messages(self):
        return [Reserve(self.round, len(self.names))]


class ReserveMeter(LoadMeter):
    reserved = 0

    def hear(self, sender, message):
        self.reserved += message.units

    def readings(self, totals):
        reserved, self.reserved = self.reserved, 0
        return super().readings([total + reserved for total in totals])


class WithReserves(DualAscent):
    """Each agent has the server keep one unit free."""

    name = "with-reserves"
    contract = (*DualAscent.contract, AllowedMessage(Kind.AGENT, Reserve, Kind.SERVER))

    def agent(self, parameters):
        return RoleSpec(Reserving)

    def server(self, parameters):
        return RoleSpec(ReserveMeter)


@dataclass(kw_only=True)
class LoadFollower(PeerAgent):
    wanted: float
    price: float = 0.0

    def hear(self, sender, message):
        self.price += self.wanted - message.totals[0]

    def step(self):
        self.share = self.best_share([self.price])

    def message_for(self, neighbour):
        return None


class NoControlUnit(PeerAlgorithm):
    """Each agent keeps its own copy of the price, which it moves by the server's reading."""

    name = "no-control-unit"
    parameters: ClassVar = {
        "wanted": Parameter(float, lambda problem: problem.capacity[0]),
        "agents": NUMBER_OF_AGENTS,
        "links": Parameter(Literal["none", "ring"], "none"),
        "label": Parameter(str, None),
    }
    contract = (AllowedMessage(Kind.SERVER, Load, Kind.AGENT),)
    promises_average = False

    def agent(self, parameters):
        return RoleSpec(LoadFollower)

    def server(self, parameters):
        return RoleSpec(LoadMeter)

    def graph(self, agents, parameters, random):
        return super().graph(agents, parameters, random) if parameters["links"] == "ring" else []


class NoisyQueue(Queue):
    def measured(self, waited):
        return waited * self.random.uniform(1.9, 2.1)


class NoisyPacing(LittlePacing):
    name = "noisy-pacing"

    def server(self, parameters):
        return RoleSpec(NoisyQueue)


class BestReply(MovingAgent):
    def choose(self, home, gains):
        return max(gains, key=gains.get) if max(gains.values()) > gains[home] + 1e-9 else home


class Greedy(PlacementAlgorithm):
    name = "greedy"

    def agent(self, parameters):
        return RoleSpec(BestReply)


@dataclass(kw_only=True)
class ShortestQueue(Router):
    most: int

    def choose(self, asker, jobs):
        shortest = min(self.options[asker], key=lambda server: sum(jobs[server]))
        return shortest if sum(jobs[shortest]) < self.most else None


class JoinShortest(RoutingAlgorithm):
    name = "join-shortest"
    parameters: ClassVar = {"most": Parameter(int, at_least=1)}

    def control_unit(self, parameters):
        return RoleSpec(ShortestQueue)


class Leveller(SlotAllocator):
    def exchange(self, estimates):
        if len(estimates) < 2:  # on the cluster an estimate may come too late
            return None
        fewest, *_, most = sorted(estimates, key=lambda server: estimates[server].slots)
        return (most, fewest) if estimates[most].slots > estimates[fewest].slots + 1 else None


class LevelSlots(BufferAlgorithm):
    name = "level-slots"
    parameters: ClassVar = {"interval": Parameter(float, 50.0, above=0)}
    contract = EXCHANGE_MESSAGES

    def server(self, parameters):
        return RoleSpec(EstimatingBuffer)

    def control_unit(self, parameters):
        return RoleSpec(Leveller)
