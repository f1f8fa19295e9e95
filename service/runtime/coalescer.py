"""Group commit: the calls that arrive while one batch is being written become the next batch."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from service.store.errors import Unavailable

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCH_ITEMS = 2_000
_OVERLAPPED_ITEMS = 400
"""About as many as a socket takes at once."""


class Coalescer(Generic[Item, Result]):
    """A lone call is not delayed. `handle` gives one result for each item, in order."""

    def __init__(
        self, handle: Callable[[list[Item]], Awaitable[list[Result]]], overlap: bool = False
    ) -> None:
        """With `overlap`, a long queue has one batch worked on while another is being written."""
        self._handle, self._overlap = handle, overlap
        self._waiting: deque[tuple[Sequence[Item], asyncio.Future[list[Result]]]] = deque()
        self._draining: set[asyncio.Task[None]] = set()

    def submit(self, items: Sequence[Item]) -> asyncio.Future[list[Result]]:
        """The results for these items, from a batch that starts after this call."""
        loop = asyncio.get_running_loop()
        future: asyncio.Future[list[Result]] = loop.create_future()
        self._waiting.append((items, future))
        if len(self._draining) < 1 + (self._overlap and len(items) * len(self._waiting) > _OVERLAPPED_ITEMS):
            self._draining.add(loop.create_task(self._drain()))
        return future

    async def _drain(self) -> None:
        try:
            while self._waiting:
                await self._next_batch()
        finally:
            self._draining -= {asyncio.current_task()}

    async def _next_batch(self) -> None:
        calls = [self._waiting.popleft()]
        items = list(calls[0][0])
        most = _OVERLAPPED_ITEMS if len(self._draining) > 1 else _BATCH_ITEMS
        while self._waiting and len(items) + len(self._waiting[0][0]) <= most:
            calls.append(self._waiting.popleft())
            items += calls[-1][0]
        try:
            results = await self._handle(items)
        except Exception as error:
            if isinstance(error, Unavailable):  # those in the queue would only wait as long again
                calls += self._waiting
                self._waiting.clear()
            for _, future in calls:
                if not future.done():
                    future.set_exception(error)
            return
        start = 0
        for own, future in calls:
            if not future.done():
                future.set_result(results[start : start + len(own)])
            start += len(own)
