"""Connections to Redis, and its failures in words."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis
import redis.asyncio
from redis import exceptions

from service.common.errors import BadValue
from service.store.errors import Unavailable

Client = Any
"""A redis-py client. Its own hints cover every mode of every command, and so say nothing of a reply."""

PATIENCE = 3.0
"""The seconds after which a silent Redis counts as away."""


def connect(url: str, patience: float = PATIENCE) -> Client:
    """A client for threads. It never repeats a command, since one that timed out may have been applied."""
    return _client(redis, url, patience)


def connect_async(url: str) -> Client:
    """The same for an event loop."""
    return _client(redis.asyncio, url, PATIENCE)


def _client(library: Any, url: str, patience: float) -> Client:
    try:
        pool = library.BlockingConnectionPool.from_url(
            url,
            protocol=2,
            max_connections=64,
            timeout=patience,
            socket_timeout=patience,
            socket_connect_timeout=patience,
        )
    except ValueError:
        raise BadValue("redis_url", "The Redis URL must look like redis://:password@host:6379/0.") from None
    return library.Redis.from_pool(pool)


@contextmanager
def reaching() -> Iterator[None]:
    """Turn whatever goes wrong with Redis into `Unavailable`."""
    try:
        yield
    except exceptions.OutOfMemoryError as error:
        raise Unavailable("Redis is full. Raise its maxmemory, or delete a model.") from error
    except exceptions.AuthenticationError as error:
        raise Unavailable("Redis refuses the password. Check the Redis URL.") from error
    except exceptions.BusyLoadingError as error:
        raise Unavailable("Redis is loading its data. Try again shortly.") from error
    except (exceptions.ConnectionError, exceptions.TimeoutError, OSError) as error:
        raise Unavailable("Redis does not answer. Try again shortly.") from error
    except exceptions.RedisError as error:
        raise Unavailable(f"Redis refuses the command: {str(error)[:200]}") from error
