"""Builds a client from `REDIS_URL`, for a single server, Sentinel or Cluster."""

from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from redis.asyncio import ConnectionPool, Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from roost_hub.core.errors import StartupError

_SCHEMES = "redis://, rediss://, unix://, redis+sentinel:// or redis+cluster://"


class Topology:
    """Finds the master for a key. The hub does its own retries, so the clients make none."""

    def __init__(self, url: str, timeout: float) -> None:
        self._options: dict[str, Any] = {
            "socket_timeout": timeout,
            "socket_connect_timeout": timeout,
            "retry": Retry(NoBackoff(), 0),
            "protocol": 2,
        }
        self._sentinel: Sentinel | None = None
        try:
            self.client: Redis | RedisCluster = self._parse(url)
        except (ValueError, TypeError):
            # The library's own message may quote the URL, password included.
            raise StartupError(f"REDIS_URL is not valid: expected a {_SCHEMES} URL") from None

    def _parse(self, url: str) -> Redis | RedisCluster:
        parts = urlsplit(url)
        scheme, _, kind = parts.scheme.partition("+")
        self._tls = scheme == "rediss"
        credentials, at, hosts = parts.netloc.rpartition("@")
        if not kind:
            self._options = {**parse_url(url), **self._options}
            return Redis.from_pool(ConnectionPool(**self._options))

        query = dict(parse_qsl(parts.query))
        sentinel_password = query.pop("sentinel_password", None)
        self._options |= parse_url(f"{scheme}://{credentials}{at}?{urlencode(query)}")
        if kind == "cluster":
            return self._cluster(_addresses(hosts, 6379))
        service, _, database = parts.path.strip("/").partition("/")
        if kind != "sentinel" or not service:
            raise ValueError(kind)
        options = self._options_for_any_host()
        for_sentinels = {**options, "username": None, "password": sentinel_password}
        self._sentinel = Sentinel(_addresses(hosts, 26379), sentinel_kwargs=for_sentinels)
        master: Redis = self._sentinel.master_for(service, **options, db=int(database or 0))
        return master

    def _options_for_any_host(self) -> dict[str, Any]:
        of_one_host = ("host", "port", "db", "connection_class")
        options = {name: value for name, value in self._options.items() if name not in of_one_host}
        return {**options, "ssl": True} if self._tls else options

    def _cluster(self, addresses: list[tuple[str, int]]) -> RedisCluster:
        seeds = [ClusterNode(host, port) for host, port in addresses]
        return RedisCluster(startup_nodes=seeds, **self._options_for_any_host())

    async def discover(self) -> None:
        """Switch to Cluster if a plain URL turns out to name one of its nodes."""
        if isinstance(self.client, Redis) and (await self.client.info()).get("cluster_enabled"):
            await self.client.aclose()
            self.client = self._cluster([(self._options["host"], self._options.get("port", 6379))])
        await self.client.initialize()

    async def server_for(self, key: str) -> Redis:
        """A client of the one server that holds `key` now. The caller closes it."""
        if isinstance(self.client, Redis):
            return Redis(connection_pool=self.client.connection_pool)
        await self.client.exists(key)  # Follows a slot that has moved.
        node = self.client.nodes_manager.get_node_from_slot(self.client.keyslot(key))
        return Redis(host=node.host, port=int(node.port), **self._options_for_any_host())

    async def drop_connections(self) -> None:
        if isinstance(self.client, Redis):  # The Cluster client follows a failover by itself.
            await self.client.connection_pool.disconnect()

    async def close(self) -> None:
        await self.client.aclose()
        if self._sentinel:
            await self._sentinel.aclose()


def _addresses(hosts: str, default_port: int) -> list[tuple[str, int]]:
    parsed = [urlsplit(f"//{host}") for host in hosts.split(",")]
    return [(host.hostname or "localhost", host.port or default_port) for host in parsed]
