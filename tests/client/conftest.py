import asyncio
from contextlib import ExitStack

import pytest

from multigroup import AsyncClient, Client
from tests.client.mock import Mock


class Awaiting:
    """An `AsyncClient` behind blocking calls, so that one test covers both clients."""

    def __init__(self, *arguments, **options):
        self._runner, self._client = asyncio.Runner(), AsyncClient(*arguments, **options)

    def __getattr__(self, name):
        return lambda *args, **kwargs: self._runner.run(getattr(self._client, name)(*args, **kwargs))

    def close(self):
        self.aclose()
        self._runner.close()


@pytest.fixture(params=[Client, Awaiting], ids=["blocking", "async"])
def connect(request):
    """Makes clients of each kind, and closes them."""
    with ExitStack() as stack:

        def made(*arguments, **options):
            client = request.param(*arguments, **options)
            stack.callback(client.close)
            return client

        yield made


@pytest.fixture
def client(service, model_name):
    """A blocking client of a new model."""
    with Client(service.url, model=model_name) as made:
        made.put_model(labels=[0, 1])
        yield made


@pytest.fixture
def mock():
    """Starts a `Mock`."""
    with ExitStack() as stack:
        yield lambda respond: stack.enter_context(Mock(respond))
