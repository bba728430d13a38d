"""A served quota's figures for Prometheus."""

from collections.abc import Iterator

import prometheus_client
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from apportion.inputs.errors import InputError
from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote
from apportion.scenarios.quota import QuotaPlan

from .service import News


class _Figures(Collector):
    def __init__(self, quota: QuotaPlan, news: News) -> None:
        self._quota, self._news = quota, news

    def collect(self) -> Iterator[Metric]:
        news, resources = dict(self._news), list(self._quota.capacity)
        capacity = GaugeMetricFamily("apportion_capacity", "Units a second.", labels=["resource"])
        granted = GaugeMetricFamily(
            "apportion_granted", "The total last granted, in units a second.", labels=["resource"]
        )
        price = GaugeMetricFamily("apportion_price", "The common marginal cost.", labels=["resource"])
        agents = GaugeMetricFamily("apportion_agents", "Programs that are bidding.", labels=["server"])
        sent = CounterMetricFamily("apportion_sent_bytes", "On the wire.", labels=["role", "message"])
        dropped = CounterMetricFamily("apportion_dropped", "Messages.", labels=["role", "reason"])
        for resource, amount in self._quota.capacity.items():
            capacity.add_metric([resource], amount)
        for role, latest in news.items():
            for kind, tally in latest["traffic"].items():
                sent.add_metric([role, kind], tally["wire_bytes"])
            for reason, count in latest["dropped"].items():
                dropped.add_metric([role, reason], count)
            if latest["sample"] and role == CONTROL_UNIT:
                for resource, value in zip(resources, latest["sample"], strict=True):
                    price.add_metric([resource], value)
            elif latest["sample"]:
                agents.add_metric([role], latest["sample"][0])
                for j, total in zip(self._quota.servers[role], latest["sample"][1], strict=True):
                    granted.add_metric([resources[j]], total)
        yield from (capacity, granted, price, agents, sent, dropped)


def offer_metrics(where: str, quota: QuotaPlan, news: News) -> str:
    """`where` is `PORT` or `ADDRESS:PORT`. Returns the URL."""
    host, _, port = where.rpartition(":")
    if not (port.isdecimal() and int(port[:9]) < 2**16):
        raise InputError(f"--metrics {quote(where)}: must be PORT or ADDRESS:PORT")
    registry = prometheus_client.CollectorRegistry()
    registry.register(_Figures(quota, news))
    prometheus_client.ProcessCollector(registry=registry)
    try:
        server, _ = prometheus_client.start_http_server(int(port), host or "127.0.0.1", registry)
    except OSError as error:
        raise RoleError(f"the metrics cannot listen on {quote(where)}: {error.strerror}") from error
    return f"http://{host or '127.0.0.1'}:{server.server_port}/metrics"
