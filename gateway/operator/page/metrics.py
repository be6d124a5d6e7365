"""The operator's state for Prometheus."""

import math
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gateway.operator.page.view import View
from gateway.operator.service import OperatorService

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_STATES = ("active", "idled", "waiting", "alone", "left")


class _Collector(Collector):
    def __init__(self, view: View, service: OperatorService) -> None:
        self._view, self._service = view, service

    def collect(self) -> Iterator[Metric]:
        view, service = self._view, self._service
        index, error_percent = view.days.horizon.index_at(view.now) or 0, view.days.error_percent
        gauges = {
            "healthy": ("1 if the loop runs", service.healthy),
            "problem": ("1 if the last job could not begin, as without a broker", service.problem is not None),
            "warnings": ("Certificates near their end, and unreadable files", len(view.warnings)),
            "last_commit_timestamp_seconds": (
                "The latest commit",
                view.history[0].decided_s if view.history else math.nan,
            ),
            "declared_kilowatts": ("The declared total now, positive when generated", view.days.declared_kw[index]),
            "error_ratio": (
                "Today's miss of the declared total",
                math.nan if error_percent is None else error_percent / 100,
            ),
            "partly_reported_seconds": ("Today's time that only some sites have reported", view.days.partial_s),
        }
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(f"cohda_operator_{name}", meaning, float(value))
        members = GaugeMetricFamily("cohda_operator_members", "Members by the state of their cohort", labels=["state"])
        for state in _STATES:
            members.add_metric([state], len(view.in_state(state)))
        yield members


def metrics_text(view: View, service: OperatorService) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Collector(view, service))
    return generate_latest(registry)
