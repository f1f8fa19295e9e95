"""How soon a failing group opens an incident, and how seldom a sound model does.

Run it as `python -m benchmarks.incidents`. It rewrites its tables in `docs/results.md`.
"""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.page import DOCS, Page
from service.incidents.monitor import Monitor
from service.learners.offline import OfflineRun
from service.model.settings import ModelSettings
from tests.incidents.streams import (
    events_until_found,
    everyone,
    old_accounts_in_app,
    payments,
    prepaid_in_app,
    watch,
)
from tests.regression import streams as parcels

ODDS, AFTER = 0.004, 25_000
CASES = {
    "Nothing is wrong": (everyone, 1, 35_000, ()),
    "Prepaid cards in the app, odds × 13, after 10,000 rounds": (
        prepaid_in_app,
        13,
        10_000,
        ("card", "channel"),
    ),
    "The same after 200,000": (prepaid_in_app, 13, 200_000, ("card", "channel")),
    "Old accounts in the app, odds × 13, after 10,000": (
        old_accounts_in_app,
        13,
        10_000,
        ("account_days", "channel"),
    ),
    "The same, with its numeric cut, after 200,000": (
        old_accounts_in_app,
        13,
        200_000,
        ("account_days", "channel"),
    ),
    "Everyone, odds × 3, after 10,000": (everyone, 3, 10_000, ()),
}


def run(case, seed):
    """How many incidents opened, and the events that it took until one had the group's features."""
    group, factor, start, features = CASES[case]
    rounds = payments(start + AFTER, seed, (group, factor, range(start, start + AFTER)), odds=ODDS)
    incidents = watch(rounds)
    named = [own for own in incidents if tuple(item["feature"] for item in own["where"]) == features]
    return len(incidents), events_until_found(rounds, group, start, named[0]) if named else None


NUMBER_CASES = {
    "Nothing is wrong": (0, "normal", 300),
    "The same, with heavy-tailed errors": (0, "heavy", 300),
    "The same, with errors that are mostly zero": (0, "mostly zero", 300),
    "Bulky parcels to the north take 2.1 days longer, labels 300 late": (2.1, "normal", 300),
    "The same, with labels at once": (2.1, "normal", 0),
}


def run_numbers(case, seed):
    """The incidents; whether one, and whether a correction, names the group; and its bias at the end."""
    shift, noise, delay = NUMBER_CASES[case]
    contexts, labels, _ = parcels.parcels(5_000, seed, shift, 2_500, noise)
    with OfflineRun(settings := ModelSettings(task="regression"), delay) as learning:
        played = learning.play(contexts, labels.tolist(), [None] * len(labels))
    monitor, actions = Monitor(settings), np.array(played.actions)
    monitor.add(parcels.served(contexts, labels, actions, played.forecasts))
    found = monitor.incidents(), learning.learner.policy.corrections()
    named = [any(own["where"] == parcels.BULKY_TO_NORTH for own in each) for each in found]
    rows = np.flatnonzero([*map(parcels.is_planted, contexts)])
    return bool(found[0]), *named, abs((actions - labels)[rows[rows >= 4_000]].mean())


def numbers(pool, seeds):
    rows = []
    for case in NUMBER_CASES:
        *counts, biases = zip(*pool.map(run_numbers, [case] * len(seeds), seeds), strict=True)
        rows.append([case, *(str(sum(own)) for own in counts), f"{statistics.median(biases):.2f}"])
    header = ["Runs with an incident", "Named by an incident", "Named by a correction", "Days off at the end"]
    Page(DOCS, "number_incidents", "results.md").table([f"In {len(seeds)} runs", *header], rows)


def risks(pool, seeds):
    rows = []
    for case in CASES:
        opened, took = zip(*pool.map(run, [case] * len(seeds), seeds), strict=True)
        events = [own for own in took if own is not None]
        figures = [f"{statistics.median(events):g}", str(max(events))] if events else ["", ""]
        rows.append([case, str(sum(opened)), str(len(events)), *figures])
    header = [f"In {len(seeds)} runs", "Incidents", "Runs that name it", "Events until then, median", "Most"]
    Page(DOCS, "incidents", "results.md", "incidents").table(header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", choices=["risks", "numbers"])
    arguments = parser.parse_args()
    with threadpool_limits(1), ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        for part in risks, numbers:
            if arguments.only in (None, part.__name__):
                part(pool, range(arguments.seeds))


if __name__ == "__main__":
    main()
