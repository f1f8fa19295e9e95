"""How the audit scales: polling and the workers' steady work on a long history, against a short one.

Run it as `python -m benchmarks.audit`. It starts its own service on loopback, in a temporary folder.
"""

import argparse
import statistics
import tempfile
import time
from functools import partial

import numpy as np
import orjson

from benchmarks.page import DOCS, Page
from tests.harness import serve, wait_until

BATCH = 5_000
POLLS = 200
STEP, STEPS = 2_000, 32
# The learner is given nothing to fit, so that filling the history does not take most of the run.
SETTINGS = {"labels": [0, 1], "mode": "shadow", "oracle_calls": 0, "refresh_every": 10**9}


def traffic(count, rng):
    """Contexts of 14 features (2 continuous, 4 whole numbers, 8 categories), baselines and labels."""
    columns = {f"real{at}": rng.random(count) for at in range(2)}
    columns |= {f"whole{at}": rng.integers(0, 60, count) for at in range(4)}
    columns |= {f"kind{at}": rng.choice(list("abcdefghijklmnop")[: 2 + 2 * at], count) for at in range(8)}
    best = columns["real0"] > 0.5
    baselines = best ^ ((columns["kind1"] == "a") & (columns["whole0"] >= 45))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    contexts = [dict(zip(columns, row, strict=True)) for row in rows]
    return contexts, baselines.tolist(), (best ^ (rng.random(count) < 0.1)).tolist()


def post(client, path, **body):
    answer = client.post(path, content=orjson.dumps(body), headers={"Content-Type": "application/json"})
    return orjson.loads(answer.raise_for_status().content)


def send(client, model, count, rng, first=0):
    for start in range(0, count, BATCH):
        contexts, baselines, labels = traffic(min(BATCH, count - start), rng)
        items = [
            {"id": f"{model}-{number}", "context": context, "baseline": baseline}
            for number, (context, baseline) in enumerate(zip(contexts, baselines, strict=True), first + start)
        ]
        answers = post(client, "/predict/batch", model=model, items=items)["items"]
        items = [{"id": answer["id"], "label": y} for answer, y in zip(answers, labels, strict=True)]
        post(client, "/feedback/batch", model=model, items=items)


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def settle(client, model, rounds):
    def is_current():
        paths = f"/regret?model={model}&limit=0", f"/incidents?model={model}"
        return all(client.get(path).json()["as_of_round"] == rounds for path in paths)

    wait_until(is_current, timeout=900, interval=0.1)


def erase(client, model, rounds):
    ids = [f"{model}-{number}" for number in range(0, rounds, rounds // 100)]
    assert client.post(f"/models/{model}/erase", json={"ids": ids}, timeout=150).json() == {"erased": 100}


def steady_work(service, model, rounds, rng):
    """The workers' processor seconds for each new round, when rounds come in steps and each is audited.

    The steps add a sixteenth to the long history, so that they take in one full audit of it.
    """

    def used():
        workers = [own for own in service.descendants() if "worker" in own.cmdline()]
        return sum(sum(own.cpu_times()[:2]) for own in workers)

    before = used()
    for step in range(1, STEPS + 1):
        send(service.client, model, STEP, rng, rounds + (step - 1) * STEP)
        settle(service.client, model, rounds + step * STEP)
    return (used() - before) / (STEPS * STEP)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", type=int, default=10_000)
    parser.add_argument("--long", type=int, default=1_000_000)
    sizes, rng = vars(parser.parse_args()), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, serve(folder) as service:
        client, figures = service.client, {}
        for model, rounds in sizes.items():
            client.put(f"/models/{model}", json=SETTINGS).raise_for_status()
            send(client, model, rounds, rng)
            catching_up = seconds(lambda model=model, rounds=rounds: settle(client, model, rounds))
            where = [{"feature": "whole1", "op": "<", "value": 20}]
            asking = [
                seconds(
                    lambda model=model, where=where: post(client, "/regret/query", model=model, where=where)
                )
                for _ in range(5)
            ]
            figures[model] = catching_up, statistics.median(asking), max(asking)
        wait_until(
            lambda: not any(model["lag"] for model in client.get("/status").json()["models"]), 600, 0.5
        )
        polls = {(model, path): [] for model in sizes for path in ("/regret", "/incidents")}
        for _ in range(POLLS):  # in turn, so that whatever else the machine does weighs on both alike
            for (model, path), times in polls.items():
                times.append(seconds(partial(client.get, f"{path}?model={model}")))
        rows = {"Rounds": list(sizes.values())}
        for path in "/regret", "/incidents":
            rows[f"`{path}`, ms"] = [1_000 * statistics.median(polls[model, path]) for model in sizes]
        for at, name in enumerate(["Catching up, s", "A query, median, s", "A query, slowest, s"]):
            rows[name] = [figures[model][at] for model in sizes]
        rows["Work for a new round, µs"] = [1e6 * steady_work(service, *size, rng) for size in sizes.items()]
        rows["Erasing 100 rounds, s"] = [seconds(partial(erase, client, *size)) for size in sizes.items()]
    cells = [
        [name, *(f"{own:,.2f}".removesuffix(".00") for own in (a, b, b / a))] for name, (a, b) in rows.items()
    ]
    Page(DOCS, "audit", "results.md").table(["", "Short history", "Long history", "Ratio"], cells)
    raise SystemExit(int(any(long > 2 * short for name, (short, long) in rows.items() if name[0] in "`W")))


if __name__ == "__main__":
    main()
