"""Counts of HTTP requests, summed in Redis so that every api process reports those of all."""

import asyncio
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import accumulate

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily

from service.runtime.gateway import Gateway
from service.store.errors import Unavailable

_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, float("inf"))
_BOUND_NAMES = (*map(str, _BOUNDS[:-1]), "+Inf")
_SHARE_SECONDS = 1.0


class Traffic:
    """A route is its template, such as `/models/{name}`, so a client cannot make up new labels."""

    def __init__(self) -> None:
        self._requests: defaultdict[tuple[str, int, int], int] = defaultdict(int)
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._unshared: Counter[str] = Counter()
        self._totals: Mapping[str, float] = {}
        self._sharing = asyncio.Lock()

    def count(self, route: str, status: int, seconds: float) -> None:
        """Note one request."""
        self._requests[route, status, bisect_left(_BOUNDS, seconds)] += 1
        self._seconds[route] += seconds

    async def share(self, gateway: Gateway) -> None:
        """Add this process's new counts to the totals. While Redis is away they are kept for later."""
        async with self._sharing:
            for (route, status, bucket), requests in self._requests.items():
                self._unshared[f"status {route} {status}"] += requests
                self._unshared[f"within {route} {_BOUND_NAMES[bucket]}"] += requests
            self._unshared.update({f"seconds {route} sum": spent for route, spent in self._seconds.items()})
            self._requests.clear()
            self._seconds.clear()
            with suppress(Unavailable):
                self._totals = await gateway.tally(self._unshared)
                self._unshared = Counter()

    async def keep_sharing(self, gateway: Gateway) -> None:
        """Share whatever is new, until cancelled."""
        while True:
            await asyncio.sleep(_SHARE_SECONDS)
            if self._requests or self._unshared:
                await self.share(gateway)

    def metrics(self) -> Iterator[Metric]:
        """The totals as of the last `share`."""
        requests = CounterMetricFamily(
            "multigroup_http_requests", "HTTP requests.", labels=["route", "status"]
        )
        durations = HistogramMetricFamily(
            "multigroup_http_request_duration_seconds", "The time to answer.", labels=["route"]
        )
        for key, total in sorted(self._totals.items()):
            kind, route, detail = key.split(" ")
            if kind == "status":
                requests.add_metric([route, detail], total)
            elif kind == "seconds":
                counts = accumulate(self._totals.get(f"within {route} {name}", 0) for name in _BOUND_NAMES)
                durations.add_metric([route], list(zip(_BOUND_NAMES, counts, strict=True)), total)
        yield requests
        yield durations
