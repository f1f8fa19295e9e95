"""Ten busy models among 1,000, against the same ten alone.

Run it as `python -m benchmarks.many_models`. It starts its own service on loopback, in a temporary folder,
and rewrites its table in docs/results.md.
"""

import statistics
import tempfile
import time
from functools import partial

from benchmarks.audit import post, seconds
from benchmarks.page import DOCS, Page
from tests.harness import serve, wait_until
from tests.traffic import customers, play

BUSY, MODELS, ROUNDS, SECONDS = 10, 1_000, 20, 30


def measure(client, rows):
    """The median seconds of each request, while the busy models take turns."""
    times = {"`/predict`": [], "`/feedback?wait=true`": [], "`/health/ready`": []}
    ended = time.monotonic() + SECONDS
    for number, (context, label) in rows:
        model = f"m{number % BUSY}"
        requests = (
            partial(post, client, "/predict", model=model, id=number, context=context),
            partial(post, client, "/feedback?wait=true", model=model, id=number, label=label),
            partial(client.get, "/health/ready"),
        )
        for own, request in zip(times.values(), requests, strict=True):
            own.append(seconds(request))
        if time.monotonic() > ended:
            return {name: statistics.median(own) for name, own in times.items()}
    raise AssertionError


def create(client, numbers, rounds):
    for number in numbers:
        client.put(f"/models/m{number}", json={"labels": [0, 1]}).raise_for_status()
        play(client, f"m{number}", customers(rounds, number), wait=False)


def main():
    rows = enumerate(customers(10**9))
    with tempfile.TemporaryDirectory() as folder, serve(folder) as service:
        client = service.client
        create(client, range(BUSY), 3_000)
        measure(client, rows)
        figures = {"Ten alone": measure(client, rows)}
        create(client, range(BUSY, MODELS - 1), ROUNDS)
        figures[f"Just after {ROUNDS} labels to each other"] = measure(client, rows)
        for number in range(MODELS - 1):
            wait_until(lambda number=number: client.get(f"/models/m{number}").json()["caught_up"], 600, 1)
        measure(client, rows)
        figures["Among 1,000"] = measure(client, rows)
    alone, *_, among = figures.values()
    table = [
        [name, *(f"{1_000 * own[name]:.1f}" for own in figures.values()), f"{among[name] / alone[name]:.2f}"]
        for name in alone
    ]
    Page(DOCS, "many_models", "results.md").table(["Median, ms", *figures, "Ratio"], table)
    raise SystemExit(int(any(among[name] > 1.5 * alone[name] for name in alone)))


if __name__ == "__main__":
    main()
