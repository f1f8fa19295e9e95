import secrets

import pytest

from tests.harness import Cluster, serve
from tests.replaying import replay  # noqa: F401 - a fixture


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real `multigroup serve` for all tests that only need a model of their own."""
    with serve(tmp_path_factory.mktemp("service")) as server:
        yield server


@pytest.fixture
def model_name(service):
    """A name that no model has. The model is deleted after the test."""
    name = "test-" + secrets.token_hex(4)
    yield name
    service.client.delete(f"/models/{name}")


@pytest.fixture
def cluster(tmp_path):
    """An empty, durable Redis, on which the test starts the roles that it wants."""
    with Cluster(tmp_path) as started:
        yield started


@pytest.fixture
def redis_url(cluster):
    return cluster.redis.url
