"""Kill every role, fail Redis over and move its slots under load, and count every label afterwards.

python -m benchmarks.faults [--single 180] [--sentinel 60] [--cluster 60] [--archive folder|s3]

16 clients talk to two api processes, with two learners and two workers behind them, all on loopback. A client
repeats a request until it is answered. One model gets every label, and some amendments. Another has a
default label, and is told only of events. Each context carries a serial number, by which it is found in the
log. Every 200th belongs to a customer who is then erased. With an archive every block moves
there at once, and stopping it for some seconds is one more kind of fault.
"""

import argparse
import itertools
import random
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, field

import duckdb
import httpx

from service.learners.learner import Learner
from service.model.rounds import ERASED
from service.model.settings import ModelSettings
from service.model.window import MOST_ROUNDS
from service.store import archive
from service.store.archive import ArchiveSettings
from service.store.catalogue import Catalogue
from service.store.connection import connect, reaching
from service.store.errors import Unavailable
from service.store.keys import ModelKeys
from service.store.server import live_processes
from tests.archives import FolderArchive, S3Archive
from tests.harness import Cluster, Redis, wait_for_roles, wait_until
from tests.topologies import Sentinels, Shards
from tests.traffic import customers

ROLE_FAULTS = ("kill api", "kill worker", "pause leaseholder", "kill leaseholder")
SET_UPS = {
    "single": (Redis, (*ROLE_FAULTS, "kill redis")),
    "sentinel": (Sentinels, ("kill primary", "kill leaseholder", "pause primary", "kill api")),
    "cluster": (
        Shards,
        ("move slot", "kill shard", "kill leaseholder", "move slot", "switch shard", "kill worker"),
    ),
}
ARCHIVES = {"folder": FolderArchive, "s3": S3Archive}
CLIENTS = 16
LEASE_SECONDS = 1
ERASURE_SECONDS = 900
"""An erasure takes many steps, and here the next fault often comes before a step has ended."""
MODEL, SILENT = "default", "silent"
SILENCE = {"labels": [0, 1], "default_label": 0, "feedback_window": 30}


@dataclass
class Result:
    faults: Counter = field(default_factory=Counter)
    labels: dict = field(default_factory=dict)
    """Each acknowledged label, by its model and serial number."""
    answered: list = field(default_factory=list)
    """When each prediction of the first model began and ended."""
    outages: dict = field(default_factory=lambda: defaultdict(list))
    """By kind of fault, the longest wait for such a prediction, and the time until labels were learned again.
    """
    erased: Counter = field(default_factory=Counter)
    """By model, how many decisions were erased."""
    longest_erasure: float = 0
    repeats: int = 0
    violations: list = field(default_factory=list)

    @property
    def acknowledged(self):
        return len(self.labels)


class Clients:
    def __init__(self, urls, result):
        self.urls, self.result = urls, result
        self.stopping = threading.Event()
        self.serials, self.counting = itertools.count(), threading.Lock()

    def talk(self, seed):
        rng = random.Random(seed)
        with httpx.Client(timeout=20, trust_env=False) as http:
            for context, label in customers(10**9, seed):
                if self.stopping.wait(rng.uniform(0, 0.2)):
                    return
                serial = next(self.serials)
                model = SILENT if serial % 3 == 0 else MODEL
                query, began = (
                    {"model": model, "id": serial, "context": context | {"serial": serial}},
                    time.monotonic(),
                )
                answer = self.send(http, rng, "/predict", query)
                self.result.answered += [(began, time.monotonic())] * (model == MODEL)
                if rng.random() < 0.1 and self.send(http, rng, "/predict", query) != answer:
                    self.result.violations.append(f"{serial} got a second answer")
                if serial % 200 == 199:
                    self.erase(http, rng, model, serial)
                    continue
                given = {"model": model, "id": serial, "label": label}
                if model == MODEL and rng.random() < 0.1:
                    self.send(http, rng, "/feedback", given | {"label": 1 - label})
                    given["replace"] = True
                for _ in range((model == MODEL or label) * (1 + (rng.random() < 0.1))):
                    self.send(http, rng, "/feedback", given | ({"replace": True} if model == SILENT else {}))
                self.result.labels[model, serial] = label

    def erase(self, http, rng, model, serial):
        """Half of them have their label first."""
        if rng.random() < 0.5:
            self.send(http, rng, "/feedback", {"model": model, "id": serial, "label": 1, "replace": True})
        where = [{"feature": "serial", "op": "==", "value": serial}]
        chosen, began = rng.choice([{"ids": [serial]}, {"where": where}]), time.monotonic()
        self.send(http, rng, f"/models/{model}/erase", chosen, ERASURE_SECONDS)
        with self.counting:
            self.result.longest_erasure = max(self.result.longest_erasure, time.monotonic() - began)
            self.result.erased[model] += 1

    def send(self, http, rng, path, body, seconds=120):
        deadline = time.monotonic() + seconds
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
        raise TimeoutError(f"{path} was not answered for {seconds} seconds")


def patiently(condition):
    """`wait_until`, for what asks a Redis that may be away."""

    def met():
        with suppress(Unavailable), reaching():
            return condition()
        return None

    return wait_until(met, 120)


class Saboteur:
    """Each fault hits a process that is at work, while its twin is up too."""

    def __init__(self, cluster, catalogue, place):
        self.cluster, self.catalogue, self.place, self.rng = cluster, catalogue, place, random.Random(0)
        self.apis, self.learners, self.workers = (
            [cluster.start(role), cluster.start(role)] for role in ("api", "learner", "worker")
        )

    def strike(self, kind):
        redis, key = self.cluster.redis, ModelKeys.of(MODEL).state
        if kind.endswith(("primary", "shard", "slot")):
            redis.settle()
            self.struck_at = time.monotonic()
            if kind == "move slot":
                redis.move(key)
                redis.move(ModelKeys.of(SILENT).state)
            elif kind.endswith("shard"):
                redis.fail_over(key, kill=kind == "kill shard")
            else:
                redis.fail_over(pause=kind == "pause primary")
            return
        if kind == "stop archive":
            self.struck_at = time.monotonic()
            self.place.stop()
            decided = patiently(lambda: self.catalogue.state(MODEL)).decided
            time.sleep(self.rng.uniform(0.5, 4))
            patiently(lambda: self.catalogue.state(MODEL).decided > decided)
            self.place.start()
            return
        if kind == "pause leaseholder":
            holder = self.leaseholder()
            self.struck_at = time.monotonic()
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
        self.struck_at = time.monotonic()
        victim.kill()
        victim.start()

    def await_learning(self):
        """Wait until a label that has not yet been sent is learned."""
        labelled = patiently(lambda: self.catalogue.state(MODEL)).labelled
        patiently(lambda: self.catalogue.state(MODEL).learned > labelled)

    def alive(self):
        return {pid for _, _, pid in patiently(lambda: live_processes(self.catalogue.client))}

    def holder_pid(self):
        (token,) = patiently(lambda: [self.catalogue.client.get(ModelKeys.of(MODEL).lease)])
        return token and int(token.split()[-2])

    def leaseholder(self):
        by_pid = {learner.pid: learner for learner in self.learners}
        wait_until(lambda: by_pid.keys() <= self.alive(), 120)
        return wait_until(lambda: by_pid.get(self.holder_pid()))


def run(folder, faults, set_up="single", progress=lambda text: None, place=None):
    """`place` is an archive from `tests.archives`."""
    result, (redis, kinds), env = Result(), SET_UPS[set_up], {"MULTIGROUP_LEASE_SECONDS": LEASE_SECONDS}
    if place:
        kinds, env = (*kinds, "stop archive"), env | place.variables | {"MULTIGROUP_ARCHIVE_AFTER": 0}
        archive.configure(ArchiveSettings(str(place.variables["MULTIGROUP_ARCHIVE"]), 0))
    with (
        Cluster(folder, env=env, redis=redis) as cluster,
        closing(connect(cluster.redis.url, patience=1)) as client,
    ):
        catalogue = Catalogue(client)
        saboteur = Saboteur(cluster, catalogue, place)
        for api in saboteur.apis:
            wait_for_roles(api, apis=2, learners=2, workers=2)
        saboteur.apis[0].client.put(f"/models/{SILENT}", json=SILENCE).raise_for_status()
        clients = Clients([api.url for api in saboteur.apis], result)
        struck = []
        with ThreadPoolExecutor(CLIENTS) as threads:
            talks = [threads.submit(clients.talk, seed) for seed in range(CLIENTS)]
            try:
                for kind in itertools.islice(itertools.cycle(kinds), faults):
                    saboteur.await_learning()
                    saboteur.strike(kind)
                    saboteur.await_learning()
                    struck.append((kind, saboteur.struck_at, time.monotonic()))
                    result.faults[kind] += 1
                    progress(f"{result.faults.total():4} {kind:18} {result.acknowledged:8,} labels")
                refreshes = patiently(lambda: catalogue.state(MODEL)).refreshes
                patiently(lambda: [catalogue.put(MODEL, ModelSettings(labels=[0, 1], seed=1))])
                patiently(lambda: catalogue.state(MODEL).refreshes > refreshes)
            finally:
                clients.stopping.set()
            for talk in talks:
                talk.result()
        catalogue.put(SILENT, ModelSettings(**SILENCE | {"feedback_window": 0.01}))
        patiently(lambda: not catalogue.state(SILENT).pending)
        patiently(lambda: not any(own.lag or own.held for own in catalogue.states()))
        for kind, start, stop in struck:
            waits = [
                ended - max(began, start)
                for began, ended in result.answered
                if began < stop and ended > start
            ]
            result.outages[kind].append((max(waits, default=0), stop - start))
        if place:
            patiently(lambda: all(state.unarchived_for < 0 for state in catalogue.states()))
            result.violations += _recount_files(place, result)
        saboteur.leaseholder()
        for learner in saboteur.learners:
            learner.stop()
        for model in MODEL, SILENT:
            result.violations += _recount(
                catalogue,
                model,
                {n: y for (m, n), y in result.labels.items() if m == model},
                result.erased[model],
            )
        result.violations += [
            f"{role.log.name} has a traceback" for role in cluster.roles if "Traceback" in role.output
        ]
    return result


def _recount(catalogue, model, labels, erased):
    state = catalogue.state(model)
    store = catalogue.store(state)
    learner = Learner.restore(store.snapshot().learner)
    log = [row for _, rounds in store.chunks(0, state.labelled) for row in rounds]
    kept = [row for row in log if row is not ERASED]
    if learner.history.labels.tolist() != [row.label for row in kept[-len(learner.history) :]]:
        yield f"the learner of {model} holds other labels than the log"
    logged = Counter((int(row.context["serial"]), row.label) for row in kept)
    sent = Counter(labels.items())
    yield from (f"{serial} was lost" for serial, _ in sent - logged)
    yield from (f"{serial} is in the log too often" for serial, _ in logged - sent)
    counts = {
        "predicted, less those erased": state.predicted - erased,
        "predicted, less the count of those erased": state.predicted - state.erased,
        "learned, less those erased": state.learned - (len(log) - len(kept)),
        "the learner's own sample": len(learner.history) if len(labels) < MOST_ROUNDS else len(labels),
    }
    yield from (
        f"{name} is {count}, not {len(labels)}" for name, count in counts.items() if count != len(labels)
    )


def _recount_files(place, result):
    with place.as_folder() as folder:
        for model in MODEL, SILENT:
            decisions, labels = (f"'{folder}/{model}/{part}/*.parquet'" for part in ("decisions", "labels"))
            rows = duckdb.sql(
                f"select context.serial, label from {decisions} full join {labels} using (number)"
            )
            sent = Counter(
                (serial, label) for (name, serial), label in result.labels.items() if name == model
            )
            found = Counter(rows.fetchall())
            yield from (
                f"the files of {model} are wrong about {row}" for row in (sent - found) + (found - sent)
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for set_up, faults in zip(SET_UPS, (180, 60, 60), strict=True):
        parser.add_argument(f"--{set_up}", type=int, default=faults)
    parser.add_argument("--archive", choices=ARCHIVES)
    violations, counts = [], vars(parser.parse_args())
    make_archive = ARCHIVES.get(counts.pop("archive"), lambda folder: nullcontext())
    for set_up, faults in ((name, count) for name, count in counts.items() if count):
        with tempfile.TemporaryDirectory() as folder, make_archive(folder) as place:
            result = run(folder, faults, set_up, lambda text: print(text, file=sys.stderr), place)
        print(
            f"\n{set_up}: {result.acknowledged:,} labels acknowledged, {result.repeats:,} requests repeated, "
            f"{result.erased.total():,} erasures, the longest {result.longest_erasure:.0f} s"
        )
        print("| Fault | Times | Longest wait for /predict, s: median, most | Until learning goes on |")
        print("|---|--:|--:|--:|")
        for kind, outages in result.outages.items():
            cells = [f"{statistics.median(own):.1f}, {max(own):.1f}" for own in zip(*outages, strict=True)]
            print(f"| {kind} | {len(outages)} | {' | '.join(cells)} |")
        print(f"{len(result.violations)} violations", *result.violations[:20], sep="\n", flush=True)
        violations += result.violations
    sys.exit(bool(violations))


if __name__ == "__main__":
    main()
