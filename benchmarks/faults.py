"""Kill every role and Redis under load, pause the leaseholder, and count every label afterwards.

    python -m benchmarks.faults [--faults 100]

16 clients talk to two api processes, with two learners and two workers behind them, all on loopback. A client
repeats a request until it is answered. Each context carries a serial number, by which it is found in the log.
"""

import argparse
import itertools
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field

import httpx

from service.learners.learner import Learner
from service.store.catalogue import Catalogue
from service.store.connection import connect
from service.store.keys import ModelKeys
from service.store.server import live_processes
from tests.harness import Cluster, wait_for_roles, wait_until
from tests.traffic import customers

KINDS = ("kill api", "kill worker", "pause leaseholder", "kill leaseholder", "kill redis")
CLIENTS = 16
LEASE_SECONDS = 1
MODEL = "default"


@dataclass
class Result:
    faults: Counter = field(default_factory=Counter)
    labels: dict = field(default_factory=dict)
    """Each acknowledged label, by its serial number."""
    repeats: int = 0
    violations: list = field(default_factory=list)

    @property
    def acknowledged(self):
        return len(self.labels)


class Clients:
    def __init__(self, urls, result):
        self.urls, self.result = urls, result
        self.stopping = threading.Event()
        self.serials = itertools.count()

    def talk(self, seed):
        rng = random.Random(seed)
        with httpx.Client(timeout=20, trust_env=False) as http:
            for context, label in customers(10**9, seed):
                if self.stopping.wait(rng.uniform(0, 0.2)):
                    return
                serial = next(self.serials)
                query = {"id": serial, "context": context | {"serial": serial}}
                answer = self.send(http, rng, "/predict", query)
                for _ in range(1 + (rng.random() < 0.1)):
                    self.send(http, rng, "/feedback", {"id": serial, "label": label})
                self.result.labels[serial] = label
                if rng.random() < 0.1 and self.send(http, rng, "/predict", query) != answer:
                    self.result.violations.append(f"{serial} got a second answer")

    def send(self, http, rng, path, body):
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                response = http.post(rng.choice(self.urls) + path, json=body)
                if response.status_code == 200:
                    return response.json()
                if response.status_code != 503:
                    self.result.violations.append(f"{path} answered {response.text}")
                    return None
            self.result.repeats += 1
            time.sleep(0.1)
        raise TimeoutError(f"{path} was not answered for two minutes")


class Saboteur:
    """Each fault hits a process that is at work, while its twin is up too."""

    def __init__(self, cluster, catalogue):
        self.cluster, self.catalogue, self.rng = cluster, catalogue, random.Random(0)
        self.apis, self.learners, self.workers = (
            [cluster.start(role), cluster.start(role)] for role in ("api", "learner", "worker")
        )

    def strike(self, kind):
        if kind == "pause leaseholder":
            holder = self.leaseholder()
            holder.signal(signal.SIGSTOP)
            wait_until(lambda: self.holder_pid() not in (None, holder.pid))
            self.await_learning()
            holder.signal(signal.SIGCONT)
            return
        if kind == "kill api":
            victim = self.rng.choice([api.wait_ready() for api in self.apis])
        elif kind == "kill worker":
            wait_until(
                lambda: all({c.pid for c in w.descendants()} & self.alive() for w in self.workers), 120
            )
            victim = self.rng.choice(self.workers)
        else:
            victim = self.leaseholder() if kind == "kill leaseholder" else self.cluster.redis
        victim.kill()
        victim.start()

    def await_learning(self):
        """Wait until a label that has not yet been sent is learned."""
        labelled = self.catalogue.state(MODEL).labelled
        wait_until(lambda: self.catalogue.state(MODEL).learned > labelled, 120)

    def alive(self):
        return {pid for _, _, pid in live_processes(self.catalogue.client)}

    def holder_pid(self):
        token = self.catalogue.client.get(ModelKeys.of(MODEL).lease)
        return token and int(token.split()[-2])

    def leaseholder(self):
        by_pid = {learner.pid: learner for learner in self.learners}
        wait_until(lambda: by_pid.keys() <= self.alive(), 120)
        return wait_until(lambda: by_pid.get(self.holder_pid()))


def run(folder, faults, progress=lambda text: None):
    result = Result()
    with (
        Cluster(folder, env={"MULTIGROUP_LEASE_SECONDS": LEASE_SECONDS}) as cluster,
        closing(connect(cluster.redis.url, patience=30)) as client,
    ):
        catalogue = Catalogue(client)
        saboteur = Saboteur(cluster, catalogue)
        for api in saboteur.apis:
            wait_for_roles(api, apis=2, learners=2, workers=2)
        clients = Clients([api.url for api in saboteur.apis], result)
        with ThreadPoolExecutor(CLIENTS) as threads:
            talks = [threads.submit(clients.talk, seed) for seed in range(CLIENTS)]
            try:
                for kind in itertools.islice(itertools.cycle(KINDS), faults):
                    saboteur.await_learning()
                    saboteur.strike(kind)
                    result.faults[kind] += 1
                    progress(f"{result.faults.total():4} {kind:18} {result.acknowledged:8,} labels")
                refreshes = catalogue.state(MODEL).refreshes
                saboteur.apis[0].wait_ready().client.put(
                    f"/models/{MODEL}", json={"labels": [0, 1], "seed": 1}
                )
                wait_until(lambda: catalogue.state(MODEL).refreshes > refreshes, 120)
            finally:
                clients.stopping.set()
            for talk in talks:
                talk.result()
        wait_until(lambda: not catalogue.state(MODEL).lag, 120)
        holder = saboteur.leaseholder()
        for learner in sorted(saboteur.learners, key=lambda learner: learner is holder):
            learner.stop()
        result.violations += _recount(catalogue, result.labels)
        result.violations += [
            f"{role.log.name} has a traceback" for role in cluster.roles if "Traceback" in role.output
        ]
    return result


def _recount(catalogue, labels):
    state = catalogue.state(MODEL)
    store = catalogue.store(state)
    logged = Counter(
        (int(row.context["serial"]), row.label)
        for _, rounds in store.chunks(0, state.labelled)
        for row in rounds
    )
    sent = Counter(labels.items())
    yield from (f"{serial} was lost" for serial, _ in sent - logged)
    yield from (f"{serial} is in the log too often" for serial, _ in logged - sent)
    counts = {
        "predicted": state.predicted,
        "labelled": state.labelled,
        "learned": state.learned,
        "the learner's own count": Learner.restore(store.snapshot().learner).rounds,
    }
    yield from (
        f"{name} is {count}, not {len(labels)}" for name, count in counts.items() if count != len(labels)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=100)
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        result = run(folder, parser.parse_args().faults, progress=lambda text: print(text, file=sys.stderr))
    print(f"{result.faults.total()} faults in {time.monotonic() - began:.0f} s: {dict(result.faults)}")
    print(f"{result.acknowledged:,} labels acknowledged, {result.repeats:,} requests repeated")
    print(f"{len(result.violations)} violations", *result.violations[:20], sep="\n")
    sys.exit(bool(result.violations))


if __name__ == "__main__":
    main()
