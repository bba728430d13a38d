"""A served quota's figures for Prometheus. Every series exists from the start."""

from collections.abc import Iterator
from typing import Any

import prometheus_client
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from apportion.inputs.errors import InputError
from apportion.protocol.messages.contract import CONTROL_UNIT, Kind
from apportion.protocol.messages.programs import SERVED_CONTRACT
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote
from apportion.servers.share.served.tree import ServerTree

_REASONS = ("oversize", "malformed", "outside_contract", "flood", "stranger", "refused", "unsent")


class Figures(Collector):
    """The metrics. The service's thread calls `update`, and the web server's thread reads the result."""

    def __init__(self, resources: dict[str, list[str]], trees: dict[str, ServerTree]) -> None:
        self._resources, self._trees = resources, trees
        self._metrics: list[Metric] = []
        self.update({})

    def collect(self) -> Iterator[Metric]:
        return iter(self._metrics)

    def update(self, news: dict[str, dict[str, Any]]) -> None:
        """Rebuilds the metrics. `news` holds each role's latest report."""
        self._metrics = [*self._of_resources(), *self._of_servers(), *self._of_traffic(news)]

    def _of_resources(self) -> list[Metric]:
        capacity = GaugeMetricFamily("apportion_capacity", "Units a second, as shared out now.", labels=["resource"])
        granted = GaugeMetricFamily("apportion_granted", "Units a second that are reserved.", labels=["resource"])
        price = GaugeMetricFamily("apportion_price", "The common marginal cost.", labels=["resource"])
        throttled = CounterMetricFamily("apportion_throttled", "Refusals by the real backend.", labels=["resource"])
        for top, tree in self._trees.items():
            rule = tree.rules[top]
            for j, (resource, total) in enumerate(zip(self._resources[top], rule.reservations.total(), strict=True)):
                capacity.add_metric([resource], tree.allowances[top].limit[j])
                granted.add_metric([resource], total)
                price.add_metric([resource], rule.searches[j].price if tree.homes else 0.0)
                throttled.add_metric([resource], tree.backoffs[j].reports)
        return [capacity, granted, price, throttled]

    def _of_servers(self) -> list[Metric]:
        labels = ["server", "resource"]
        agents = GaugeMetricFamily("apportion_agents", "Programs that are its own callers.", labels=["server"])
        limit = GaugeMetricFamily("apportion_server_limit", "Units a second.", labels=labels)
        granted = GaugeMetricFamily("apportion_server_granted", "Units a second that are reserved.", labels=labels)
        for top, tree in self._trees.items():
            homes = list(tree.homes.values())
            for name, rule in tree.rules.items():
                agents.add_metric([name], homes.count(name))
                for j, total in enumerate(rule.reservations.total()):
                    limit.add_metric([name, self._resources[top][j]], tree.allowances[name].limit[j])
                    granted.add_metric([name, self._resources[top][j]], total)
        return [agents, limit, granted]

    def _of_traffic(self, news: dict[str, dict[str, Any]]) -> list[Metric]:
        sent = CounterMetricFamily("apportion_sent_bytes", "On the wire.", labels=["role", "message"])
        dropped = CounterMetricFamily("apportion_dropped", "Messages.", labels=["role", "reason"])
        for role, kind in ({CONTROL_UNIT: Kind.CONTROL_UNIT} | dict.fromkeys(self._trees, Kind.SERVER)).items():
            latest = news.get(role, {"traffic": {}, "dropped": {}})
            for message in sorted({"hello", *(each.message.kind for each in SERVED_CONTRACT if each.sender is kind)}):
                sent.add_metric([role, message], latest["traffic"].get(message, {}).get("wire_bytes", 0))
            for reason, count in (dict.fromkeys(_REASONS, 0) | latest["dropped"]).items():
                dropped.add_metric([role, reason], count)
        return [sent, dropped]


def offer_metrics(where: str, figures: Figures) -> str:
    """Serves the metrics at `where`, which is `PORT` or `ADDRESS:PORT`, and returns their URL."""
    host, _, port = where.rpartition(":")
    if not (port.isdecimal() and int(port[:9]) < 2**16):
        raise InputError(f"--metrics {quote(where)}: must be PORT or ADDRESS:PORT")
    registry = prometheus_client.CollectorRegistry()
    registry.register(figures)
    prometheus_client.ProcessCollector(registry=registry)
    try:
        server, _ = prometheus_client.start_http_server(int(port), host or "127.0.0.1", registry)
    except OSError as error:
        raise RoleError(f"the metrics cannot listen on {quote(where)}: {error.strerror}") from error
    return f"http://{host or '127.0.0.1'}:{server.server_port}/metrics"
