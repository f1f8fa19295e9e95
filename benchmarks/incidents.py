"""How soon a failing group opens an incident, and how seldom a sound model does.

Run it as `python -m benchmarks.incidents`. It rewrites the table in `docs/results.md`.
"""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from threadpoolctl import threadpool_limits

from benchmarks.page import DOCS, Page
from tests.incidents.streams import (
    events_until_found,
    everyone,
    old_accounts_in_app,
    payments,
    prepaid_in_app,
    watch,
)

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, rows = range(parser.parse_args().seeds), []
    with threadpool_limits(1), ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        for case in CASES:
            opened, took = zip(*pool.map(run, [case] * len(seeds), seeds), strict=True)
            events = [own for own in took if own is not None]
            figures = [f"{statistics.median(events):g}", str(max(events))] if events else ["", ""]
            rows.append([case, str(sum(opened)), str(len(events)), *figures])
    header = [f"In {len(seeds)} runs", "Incidents", "Runs that name it", "Events until then, median", "Most"]
    Page(DOCS, "incidents", "results.md", "incidents").table(header, rows)


if __name__ == "__main__":
    main()
