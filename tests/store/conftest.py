"""A gateway and the store in this process, on a real Redis. The test plays the learner's part itself."""

import asyncio

import pytest

from service.learners.jobs import run_job
from service.learners.learner import Learner
from service.model.settings import ModelSettings
from service.runtime.gateway import Gateway
from service.runtime.leased_learner import LeasedLearner
from service.runtime.messages import Example, Feedback, Query
from service.runtime.pool import Pool
from service.store.catalogue import Catalogue
from service.store.connection import connect
from service.store.lease import Lease
from service.store.model import Snapshot
from tests.harness import Cluster


class Rig:
    """The model `m`, with the labels 0 and 1 until they are changed."""

    def __init__(self, url, runner):
        self.url, self.run = url, runner.run
        self.client = connect(url, patience=30)
        self.catalogue, self.pool = Catalogue(self.client), Pool(url, self.client)
        self.gateways = []
        self.gateway = self.another_gateway()
        self.put()

    def another_gateway(self):
        self.gateways.append(self.run(Gateway(self.url, wait_seconds=0.2).__aenter__()))
        return self.gateways[-1]

    def close(self):
        for gateway in self.gateways:
            self.run(gateway.__aexit__())
        self.pool.close()
        self.client.close()

    def put(self, **settings):
        self.catalogue.put("m", ModelSettings(**{"labels": [0, 1]} | settings))

    def state(self, name="m"):
        return self.catalogue.state(name)

    def store(self, name="m"):
        return self.catalogue.store(self.state(name))

    def keys(self, name="m"):
        return sorted(key.decode().partition("}:")[2] for key in self.client.keys(f"*{{{name}}}*"))

    def log(self, start=0, stop=10**9, name="m"):
        return [row for _, rounds in self.store(name).chunks(start, stop) for row in rounds]

    def predict(self, context, identity=None, baseline=None, name="m"):
        return self.run(self.gateway.predict(name, [Query(context, identity, baseline)]))[0]

    def feedback(self, identity, label, wait=False, name="m"):
        return self.run(self.gateway.feedback(name, [Feedback(identity, label)], wait))[0]

    def learn(self, rows):
        return self.run(self.gateway.learn("m", [Example(*row) for row in rows]))

    def take_over(self, seconds=60):
        lease = Lease(self.store(), seconds)
        assert lease.acquire()
        return LeasedLearner(lease, self.pool)

    def catch_up(self):
        """Learn all that there is, as a learner that then stops."""
        learner = self.take_over()
        while learner.step():
            pass
        learner.end()

    def refresh(self):
        """Catch up, and make a refresh in this process."""
        self.catch_up()
        position, revision, saved = self.store().snapshot()
        learner = Learner.restore(saved)
        learner.adopt([run_job(job) for job in learner.plan_refresh()])
        lease = Lease(self.store(), 60)
        lease.acquire()
        lease.save(Snapshot(position, revision, learner.snapshot()), 0)
        lease.release()
        self.catch_up()
        self.gateway = self.another_gateway()  # the one before may answer from its cached policy for 50 ms


@pytest.fixture(scope="session")
def shared_redis(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("store")) as cluster:
        yield cluster.redis


@pytest.fixture
def rig(shared_redis):
    shared_redis.client.flushall()
    with asyncio.Runner() as runner:
        made = Rig(shared_redis.url, runner)
        yield made
        made.close()
