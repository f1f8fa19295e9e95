"""python -m benchmarks.speed FOLDER [replay] [growth]

replay: `multigroup replay` on adult, as a whole command, beside two of River's models on the same rows.
growth: the learner's time for a round and its memory, at 100,000 rounds and at 1,000,000.
"""

import argparse
import gc
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import psutil

from benchmarks.accuracy.ours import contexts_of
from benchmarks.accuracy.peers import PEERS
from benchmarks.accuracy.streams import labels_of, load
from benchmarks.page import DOCS, Page
from service.learners.jobs import warm_up
from service.learners.offline import OfflineRun
from service.model.settings import ModelSettings

BLOCK, TIMED_BLOCKS = 10_000, 3


def replay(folder: Path, page: Page) -> None:
    adult, rates = load("adult", folder), {}
    with TemporaryDirectory() as scratch:
        command = [
            sys.executable,
            "-m",
            "app",
            "replay",
            f"{scratch}/adult.csv",
            "--label",
            adult.columns[-1],
        ]
        for rows in (adult[:2000], adult):  # the short run compiles the kernels, if they are not yet
            rows.to_csv(f"{scratch}/adult.csv", index=False)
            start = perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            rates["`multigroup replay`"] = ours = len(rows) / (perf_counter() - start)
    for peer in ("River forest", "River linear"):
        start = perf_counter()
        PEERS[peer](adult)
        rates[peer] = len(adult) / (perf_counter() - start)
    rows = [[name, f"{rate:,.0f}", f"{ours / rate:.2f}"] for name, rate in rates.items()]
    page.table(["", "Rounds a second", "Ours over this"], rows)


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
    parts = {"replay": replay, "growth": growth}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path, help="holds adult.csv or adult.csv.gz")
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--docs", type=Path, default=DOCS, help="the folder to write to")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part called {unknown.pop()}")
    for name in arguments.parts or parts:
        parts[name](arguments.folder, Page(arguments.docs, name, "results.md"))


if __name__ == "__main__":
    main()
