"""The route that Prometheus scrapes."""

from dataclasses import dataclass

from prometheus_client import Metric, generate_latest
from starlette.responses import Response

from roost_hub.features.metrics.cluster import ClusterMetrics
from roost_hub.web.access import Access
from roost_hub.web.api import Api
from roost_hub.web.responses import RELAY_ERRORS

api = Api(RELAY_ERRORS, "Operations")


@dataclass
class _Collected:
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


class Exposition(Response):
    media_type = "text/plain; version=0.0.4"


@api.route("GET", "/metrics", Access.OPERATOR)
async def metrics(cluster: ClusterMetrics) -> Exposition:
    """The counts of every node of the hub, in Prometheus's text format."""
    return Exposition(generate_latest(_Collected(await cluster.take())))
