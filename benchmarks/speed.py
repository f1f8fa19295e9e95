"""python -m benchmarks.speed FOLDER [ratios] [sizes] [growth] [--earlier CHECKOUT]

ratios: whole commands against each other, and against River. With --earlier, also against another checkout.
sizes: the time and memory of `replay` at ten times the rows, and at ten times the columns.
growth: the learner's time for a round and its memory, at 100,000 rounds and at 1,000,000.
"""

import argparse
import gc
import shutil
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, mkdtemp
from time import perf_counter, sleep

import numpy as np
import pandas as pd
import psutil

from benchmarks.accuracy.ours import contexts_of
from benchmarks.accuracy.streams import labels_of, load, payments
from benchmarks.page import DOCS, Page
from service.learners.jobs import warm_up
from service.learners.offline import OfflineRun
from service.model.settings import ModelSettings
from tests.harness import environment, serve

BLOCK, TIMED_BLOCKS = 10_000, 3
TURNS = 3
ROOT = Path(__file__).parents[1]


def run(*arguments: object, cwd: Path = ROOT) -> tuple[float, float]:
    """The seconds and the most memory, in MiB, of `python -m` with some arguments."""
    start, command = perf_counter(), [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=cwd, env=environment({"PYTHONPATH": cwd}), stdout=subprocess.DEVNULL
    ) as process:
        peak = 0
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, psutil.Process(process.pid).memory_info().rss)
            sleep(0.02)
    if process.returncode:
        sys.exit(f"{command} failed.")
    return perf_counter() - start, peak / 2**20


def replay(file: Path, *flags: object, cwd: Path = ROOT) -> tuple[float, float]:
    return run("app", "replay", file, "--label", "income", *flags, cwd=cwd)


def first_answer(folder: Path, cache: Path, then_compile: bool = False) -> float:
    """Seconds from `serve` to an answer, from a copy of the source that has no compiled code beside it."""
    start, variables = perf_counter(), {"PYTHONPATH": folder / "source", "NUMBA_CACHE_DIR": cache}
    with serve(mkdtemp(dir=folder), env=variables) as server:
        server.client.post("/predict", json={"context": {"age": 31}}).raise_for_status()
        seconds = perf_counter() - start
        if then_compile:
            server.wait_for(lambda: server.client.get("/status").json()["workers"] >= 2)
    return seconds


def ratios(folder: Path, page: Page, earlier: Path | None) -> None:
    with TemporaryDirectory() as name:
        scratch, adult = Path(name), load("adult", folder)
        adult.to_csv(whole := scratch / "adult.csv", index=False)
        adult[:100].to_csv(small := scratch / "small.csv", index=False)
        rare, risks = payments(1_000_000)
        rare.insert(rare.shape[1] - 1, "score", risks.round(6))
        rare.to_csv(million := scratch / "rare.csv", index=False)
        commands = {
            "river": partial(run, "benchmarks.river_linear", whole),
            "whole": partial(replay, whole),
            "late": partial(replay, whole, "--delay", 500),
            "small": partial(replay, small),
        } | ({"earlier": partial(replay, whole, cwd=earlier)} if earlier else {})
        for name in commands.keys() & {"whole", "earlier"}:  # these may compile
            commands[name]()
        # The commands take turns, so that a slow spell falls on all alike.
        turns = [{name: command()[0] for name, command in commands.items()} for _ in range(TURNS)]
        took = {name: median(turn[name] for turn in turns) for name in commands}
        took["river million"] = run("benchmarks.river_linear", million)[0]
        took["million"] = run("app", "replay", million, "--label", -1, "--baseline", "score")[0]
        for package in "app", "service", "oracles":
            shutil.copytree(
                ROOT / package, scratch / "source" / package, ignore=shutil.ignore_patterns("*.nb?")
            )
        took["cold"] = first_answer(scratch, scratch / "kernels", then_compile=True)
        took["warm"] = median(first_answer(scratch, scratch / "kernels") for _ in range(TURNS))
    compared = {
        "`replay` of `adult`, against River's linear model": ("whole", "river"),
        "The same for a million rows of `rare`, in front of its model": ("million", "river million"),
        "`replay --delay 500` of `adult`, against no delay": ("late", "whole"),
        "`replay` of its first 100 rows, against all": ("small", "whole"),
        "From `serve` to the first answer with nothing compiled, against a later start": ("cold", "warm"),
    }
    rows = [
        [work, f"{took[one]:.1f}", f"{took[other]:.1f}", f"{took[one] / took[other]:.2f}"]
        for work, (one, other) in compared.items()
    ]
    page.table(["Time of", "Seconds", "Against", "Ratio"], rows)
    if earlier:
        print(
            f"`replay` of `adult` takes {took['whole'] / took['earlier']:.2f} of the other checkout's time."
        )


def sizes(folder: Path, page: Page) -> None:
    """The further columns are adult's own, each shuffled."""
    adult, size = load("adult", folder), 4_800
    few, rng = adult[:size], np.random.default_rng(0)
    more = {
        f"{name}_{k}": rng.permutation(few[name].to_numpy()) for k in range(9) for name in adult.columns[:-1]
    }
    tables = [few, adult[: 10 * size], pd.concat([pd.DataFrame(more), few], axis=1)]
    with TemporaryDirectory() as scratch:
        for at, table in enumerate(tables):
            table.to_csv(f"{scratch}/{at}.csv", index=False)
        _, *runs = (replay(Path(scratch, f"{at}.csv")) for at in (0, 0, 1, 2))
    rows = [
        [
            f"{len(table):,} × {table.shape[1] - 1}",
            f"{own[0]:.1f}",
            f"{own[1]:.0f}",
            *(f"{r:.1f}" for r in np.divide(own, runs[0])),
        ]
        for table, own in zip(tables, runs, strict=True)
    ]
    page.table(["Rows × columns", "Seconds", "MiB", "Times the time", "Times the memory"], rows)


def growth(folder: Path, page: Page) -> None:
    """Adult's rows drawn again and again, each with an id, a time and a category of 50,000 values."""
    adult, rng = load("adult", folder), np.random.default_rng(0)
    contexts, labels, seconds, rows = contexts_of(adult), labels_of(adult), [], []
    warm_up()
    with OfflineRun(ModelSettings(labels=[0, 1])) as run:
        for done in range(0, 1_000_000, BLOCK):
            drawn, codes = rng.integers(len(adult), size=BLOCK), rng.integers(50_000, size=BLOCK)
            block = [
                contexts[row] | {"id": f"r{done + at}", "time": float(done + at), "sku": f"s{code}"}
                for at, (row, code) in enumerate(zip(drawn, codes, strict=True))
            ]
            start = perf_counter()
            run.play(block, labels[drawn].tolist(), [None] * BLOCK)
            seconds.append(perf_counter() - start)
            if done + BLOCK in (100_000, 1_000_000):
                gc.collect()
                memory, snapshot = (
                    psutil.Process().memory_info().rss / 2**20,
                    len(run.learner.snapshot()) / 2**20,
                )
                rows.append([done + BLOCK, 1e6 * np.mean(seconds[-TIMED_BLOCKS:]) / BLOCK, memory, snapshot])
    cells = [[f"{rounds:,}", *(f"{figure:,.1f}" for figure in rest)] for rounds, *rest in rows]
    cells.append(["Ratio", *(f"{ratio:.2f}" for ratio in np.divide(rows[1], rows[0])[1:])])
    page.table(["Rounds", "µs a round, fits included", "Process memory, MiB", "Snapshot, MiB"], cells)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path, help="holds adult.csv or adult.csv.gz")
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--docs", type=Path, default=DOCS, help="the folder to write to")
    parser.add_argument("--earlier", type=Path, help="another checkout, to time adult against")
    arguments = parser.parse_args()
    parts = {"ratios": partial(ratios, earlier=arguments.earlier), "sizes": sizes, "growth": growth}
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part called {unknown.pop()}")
    for name in arguments.parts or parts:
        parts[name](arguments.folder, Page(arguments.docs, name, "results.md"))


if __name__ == "__main__":
    main()
