"""python -m benchmarks.archive [--decisions 5000000]

Millions of decisions go through one model with an archive in a folder, at 20,000 a day by the data's clock.
It has the README's settings, and is told only of events.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from uuid import UUID

import duckdb
import orjson
import psutil

from benchmarks.page import DOCS, Page
from benchmarks.storage import decision
from tests.archives import FolderArchive
from tests.harness import Cluster, wait_for_roles, wait_until

SETTINGS = {"labels": [0, 1], "loss": [[0, 20], [1, 0]], "default_label": 0, "clock": "data"}
SETTINGS |= {"feedback_window": 14 * 86_400, "censoring_actions": [1], "explore": 0.05}
START, EACH_DAY, BATCH, STRETCH = 1_735_689_600, 20_000, 2_000, 500_000
MOST_LAG = 50_000
"""The client waits while more labels than this are unlearned, so that no work is merely put off."""


class Peaks:
    """The most memory that any process of each role has had, and the processor time of all."""

    def __init__(self, cluster):
        self.memory, self._seconds = defaultdict(int), {}
        self._roles = {role.log.stem.partition("-")[0]: role for role in [*cluster.roles, cluster.redis]}
        threading.Thread(target=self._watch, daemon=True).start()

    def seconds(self):
        return sum(self._seconds.values())

    def _watch(self):
        while True:
            for name, role in self._roles.items():
                with suppress(psutil.Error):
                    for process in psutil.Process(role.pid), *role.descendants():
                        self.memory[name] = max(self.memory[name], process.memory_info().rss)
                        self._seconds[process.pid] = sum(process.cpu_times()[:2])
            time.sleep(0.1)


def send(client, rows, first, rng):
    items = [
        row | {"id": str(UUID(int=rng.getrandbits(128))), "time": START + 86_400 * (first + at) / EACH_DAY}
        for at, row in enumerate(rng.sample(rows, BATCH))
    ]
    body, headers = orjson.dumps({"model": "m", "items": items}), {"Content-Type": "application/json"}
    answers = client.post("/predict/batch", content=body, headers=headers).raise_for_status().json()["items"]
    events = [
        {"id": item["id"], "label": 1, "time": items[-1]["time"]}
        for item, answer in zip(items, answers, strict=True)
        if not answer["action"] and rng.random() < item["baseline"]["1"]
    ]
    client.post("/feedback/batch", json={"model": "m", "items": events}).raise_for_status()
    wait_until(lambda: client.get("/status").json()["models"][0]["lag"] <= MOST_LAG, 600, 0.5)


def settle(client, redis):
    wait_until(lambda: client.get("/models/m").json()["caught_up"], 1_800, 0.5)
    wait_until(lambda: not client.get("/regret?model=m").json()["behind"], 1_800, 2)
    for kind in "tail", "block":
        wait_until(lambda kind=kind: not any(redis.scan_iter(f"*:{kind}:*", 10_000)), 600, 1)


def week_report(cluster, client, day):
    """The seconds for the last week whose windows have closed, on workers that have just been started."""
    worker = cluster.roles[-1]
    worker.stop()
    worker.start()
    wait_for_roles(cluster.roles[0], workers=2)
    client.post("/decisions/query", json={"model": "m", "limit": 1}).raise_for_status()
    until = int(START + 86_400 * (day - 14))
    began = time.perf_counter()
    report = client.get(
        "/regret", params={"model": "m", "since": until - 7 * 86_400, "until": until}, timeout=600
    )
    return time.perf_counter() - began, report.raise_for_status().json()["rounds"]


def scale(folder, decisions):
    rng, place = random.Random(0), FolderArchive(folder)
    rows = [decision(rng) for _ in range(50_000)]
    rows = [row | {"baseline": {"1": round(row["baseline"]["1"] / 8, 6)}} for row in rows]
    env = place.variables | {"MULTIGROUP_ARCHIVE_AFTER": 60, "MULTIGROUP_WORKERS": 2}
    with Cluster(folder, env=env) as cluster:
        api, *_ = map(cluster.start, ("api", "learner", "worker"))
        wait_for_roles(api, learners=1, workers=2)
        client, redis, peaks, table = api.client, cluster.redis.client, Peaks(cluster), []
        client.put("/models/m", json=SETTINGS).raise_for_status()
        for stop in range(STRETCH, decisions + 1, STRETCH):
            began, used = time.perf_counter(), peaks.seconds()
            for first in range(stop - STRETCH, stop, BATCH):
                send(client, rows, first, rng)
            settle(client, redis)
            each = [1e6 * spent / STRETCH for spent in (time.perf_counter() - began, peaks.seconds() - used)]
            held = redis.info("memory")["used_memory"] / stop
            seconds, rounds = week_report(cluster, client, stop / EACH_DAY)
            largest = max(size for role, size in peaks.memory.items() if role != "redis") / 2**20
            table.append(
                [f"{stop:,}", *(f"{figure:,.0f}" for figure in (*each, held, largest)), f"{seconds:.1f}"]
            )
            print(
                *table[-1], f"{rounds:,} rounds in the week", dict(peaks.memory), file=sys.stderr, flush=True
            )
        state, files = client.get("/models/m").json(), Path(place.variables["MULTIGROUP_ARCHIVE"], "m")

        def count(part):
            return duckdb.sql(f"select count(*) from '{files}/{part}/*.parquet'").fetchall()[0][0]

        wait_until(lambda: count("labels") == state["labelled"], 600, 5)
        assert count("decisions") == state["predicted"] == decisions
        for part in files.iterdir():
            size = sum(file.stat().st_size for file in part.iterdir())
            print(f"{part.name}: {size / decisions:.0f} bytes a decision")
    header = [
        "Decisions",
        "µs for each",
        "Processor µs",
        "Redis, bytes for each",
        "Largest process, MiB",
        "A week's report, s",
    ]
    Page(DOCS, "archive", "results.md").table(header, table)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--decisions", type=int, default=5_000_000)
    with tempfile.TemporaryDirectory() as folder:
        scale(folder, parser.parse_args().decisions)


if __name__ == "__main__":
    main()
