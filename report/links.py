"""The traffic between each pair of roles, from the counts that each sender's gate kept."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import MAX_LISTED, Sheet
from apportion.protocol.gate import EVERYONE


class Link(NamedTuple):
    """How many messages of one kind went from one role to another, and their bytes."""

    sender: str
    receiver: str
    message: str
    plane: str
    messages: float
    wire_bytes: float


def observed_links(plan: Plan, recording: Recording) -> Iterator[Link]:
    """A broadcast's copies are spread evenly over the roles that follow it."""
    followers = defaultdict(list)
    for name, planned in plan.roles.items():
        for leader in planned.config.follows:
            followers[leader].append(name)
    for sender, record in recording.roles.items():
        traffic = record.traffic
        for (receiver, message), (messages, wire_bytes) in record.links.items():
            plane = traffic[message].plane
            receivers = followers[sender] if receiver == EVERYONE else [receiver]
            everyone = sum(recording.roles[name].stands_for for name in receivers)
            for name in receivers:
                copies = recording.roles[name].stands_for
                yield Link(sender, name, message, plane, messages * copies / everyone, wire_bytes * copies / everyone)


def links_sheet(plan: Plan, recording: Recording, agents: list[str]) -> Sheet:
    kinds = {name: planned.config.kind.value for name, planned in plan.roles.items()}

    def members(name: str) -> list[str]:
        """A pack whose traffic is counted per agent is listed as its agents, unless there are too many."""
        apart = recording.roles[name].stands_for > 1 and len(agents) <= MAX_LISTED
        return [agents[agent] for agent in plan.roles[name].agents] if apart else [name]

    def rows() -> Iterator[tuple[Any, ...]]:
        for sender, receiver, message, plane, *counts in observed_links(plan, recording):
            pairs = list(itertools.product(members(sender), members(receiver)))
            each = [round(count / len(pairs)) for count in counts]
            yield from ((start, kinds[sender], end, kinds[receiver], message, plane, *each) for start, end in pairs)

    return Sheet(("from", "from_kind", "to", "to_kind", "message", "plane", "messages", "wire_bytes"), rows())


def role_loads(plan: Plan, recording: Recording) -> dict[str, Counter[str]]:
    """The messages and bytes that each role sent and received. For a pack counted per agent, those of one agent."""
    loads: dict[str, Counter[str]] = defaultdict(Counter)
    for link in observed_links(plan, recording):
        for name in (link.sender, link.receiver):
            agents = recording.roles[name].stands_for
            loads[name].update({"messages": link.messages / agents, "wire_bytes": link.wire_bytes / agents})
    return loads


def describe_links(plan: Plan, recording: Recording) -> dict[str, Any]:
    """The summary's `links`, by kind of role, and `busiest`, the process that sent and received most bytes."""
    totals: dict[tuple[str, str, str, str], Counter[str]] = defaultdict(Counter)
    for link in observed_links(plan, recording):
        kinds = (plan.roles[link.sender].config.kind.value, plan.roles[link.receiver].config.kind.value)
        totals[*kinds, link.message, link.plane].update({"messages": link.messages, "wire_bytes": link.wire_bytes})
    loads = role_loads(plan, recording)
    if not recording.unpacked:
        processes = plan.processes.items()
        loads = {name: sum((loads[each.config.name] for each in roles), Counter()) for name, roles in processes}
    busiest = max(loads, key=lambda name: loads[name]["wire_bytes"], default=None)

    def rounded(counts: Counter[str]) -> dict[str, int]:
        return {key: round(counts[key]) for key in ("messages", "wire_bytes")}

    return {
        "links": [
            dict(zip(("from", "to", "message", "plane"), key, strict=True)) | rounded(counts)
            for key, counts in sorted(totals.items())
        ],
        "busiest": busiest
        and {"name": busiest, "kind": plan.roles[busiest].config.kind.value} | rounded(loads[busiest]),
    }
