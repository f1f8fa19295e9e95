"""How many predictions one api process serves, beside a bare FastAPI route that takes the same body.

    python -m benchmarks.serving adult.csv --label income

The service is `multigroup serve` as it comes, so every answer is on disk before it is sent. The model is
trained on the file, and the requests cycle through its rows. The bare route runs on stock uvicorn,
without an access log. Needs `wrk`.
"""

import argparse
import csv
import gzip
import json
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle, islice
from pathlib import Path
from typing import Any, NamedTuple

import httpx
from fastapi import FastAPI
from pydantic import BaseModel

from benchmarks.page import DOCS, Page

CONNECTIONS = 64
BATCH_ROWS = 100
REPEATS = 3

_WRK_SCRIPT = """
local requests, sent = {}, 0
function init(args)
  for body in io.lines(args[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, {["Content-Type"] = "application/json"}, body)
  end
end
function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end
function done(summary, latency)
  local e = summary.errors
  print(summary.requests / summary.duration * 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
        e.connect + e.read + e.write + e.status + e.timeout)
end
"""

bare = FastAPI()


class BareBody(BaseModel):
    context: dict[str, Any]


@bare.post("/predict")
async def bare_predict(body: BareBody) -> dict[str, int]:
    return {"action": 0}


class Load(NamedTuple):
    """Rows a second, and a request's latency in milliseconds."""

    rate: float
    p50: float
    p99: float


def read_rows(path: Path, label: str | None) -> list[dict[str, Any]]:
    """Items for /learn, with numbers as JSON numbers."""

    def typed(text: str) -> object:
        try:
            return json.loads(text)
        except ValueError:
            return text or None

    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="", encoding="utf-8-sig") as file:
        reader = csv.DictReader(file)
        columns = list(reader.fieldnames or ())
        label = label or columns[-1]
        if label not in columns:
            sys.exit(f"--label must be one of {', '.join(columns)}.")
        columns.remove(label)
        return [
            {"label": row[label], "context": {name: typed(row[name]) for name in columns}} for row in reader
        ]


@contextmanager
def server(probe: str, *arguments: str) -> Iterator[httpx.Client]:
    """Run a Python module that takes --port, and give a client once it answers."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", *arguments, "--port", str(port)]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as client,
    ):
        try:
            while not _answers(client, probe):
                if process.poll() is not None:
                    sys.exit(f"{arguments[0]} did not start.")
                time.sleep(0.2)
            yield client
        finally:
            process.terminate()


def _answers(client: httpx.Client, path: str) -> bool:
    try:
        return client.get(path).is_success
    except httpx.TransportError:
        return False


def press(folder: Path, url: httpx.URL, bodies: list[dict[str, Any]], seconds: int) -> Load:
    """One run of wrk. Any failed request spoils the measurement."""
    (folder / "load.lua").write_text(_WRK_SCRIPT)
    (folder / "bodies").write_text("".join(json.dumps(body) + "\n" for body in bodies))
    options = ["-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "--timeout=30s", "-s", "load.lua"]
    output = subprocess.check_output(["wrk", *options, str(url), "--", "bodies"], cwd=folder, text=True)
    rate, p50, p99, failed = map(float, output.splitlines()[-1].split())
    if failed:
        sys.exit(f"{failed:.0f} requests to {url} failed.")
    return Load(rate * len(bodies[0].get("items", [None])), p50, p99)


def teach(service: httpx.Client, rows: list[dict[str, Any]]) -> None:
    answer = service.post("/learn?wait=true", json={"items": rows}).raise_for_status().json()
    if answer["refused"]:
        sys.exit(next(item["error"]["detail"] for item in answer["items"] if "error" in item))


def refreshes(service: httpx.Client) -> int:
    return int(service.get("/status").json()["models"][0]["refreshes"])


def settle(service: httpx.Client) -> None:
    """Wait until the learner has caught up and has not refreshed for a few seconds."""
    before = None
    while (now := refreshes(service)) != before or service.get("/status").json()["models"][0]["lag"]:
        before = now
        time.sleep(4)


def measure(rows: list[dict[str, Any]], seconds: int, folder: Path) -> tuple[dict[str, Load], int]:
    """The loads by name, and how many refreshes ended during the last of them."""
    singles = [{"context": row["context"]} for row in rows[:: max(1, len(rows) // 2_000)]]
    endless = cycle(singles)
    batches = [{"items": list(islice(endless, BATCH_ROWS))} for _ in range(20)]
    settings = {"labels": sorted({row["label"] for row in rows})}
    with (
        server(
            "/docs", "uvicorn", "benchmarks.serving:bare", "--no-access-log", "--log-level=warning"
        ) as plain,
        server("/health/ready", "app", "serve", "--data-dir", str(folder / "data")) as service,
    ):
        service.put("/models/default", json=settings).raise_for_status()
        for start in range(0, len(rows), 1_000):
            teach(service, rows[start : start + 1_000])
        settle(service)

        predict = service.base_url.join("/predict")
        idle = {
            "bare FastAPI route": (plain.base_url.join("/predict"), singles),
            "/predict": (predict, singles),
            f"/predict/batch of {BATCH_ROWS}": (service.base_url.join("/predict/batch"), batches),
        }
        # The runs take turns, so that a slow spell of the machine falls on all alike.
        turns = [
            {name: press(folder, *target, seconds) for name, target in idle.items()} for _ in range(REPEATS)
        ]
        loads = {name: sorted(turn[name] for turn in turns)[REPEATS // 2] for name in idle}

        # With `refresh_every`, waiting for a block of labels waits for its refresh: one follows another.
        service.put("/models/default", json=settings | {"refresh_every": 100}).raise_for_status()
        before, more = refreshes(service), cycle(rows)
        with ThreadPoolExecutor(1) as thread:
            pressing = thread.submit(press, folder, predict, singles, REPEATS * seconds)
            while not pressing.done():
                teach(service, list(islice(more, 100)))
        loads["/predict while the workers fit"] = pressing.result()
        return loads, refreshes(service) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path, help="a CSV file with a header, perhaps gzipped")
    parser.add_argument("--label", help="the label's column; by default the last")
    parser.add_argument("--rows", type=int, help="train on the first rows only")
    parser.add_argument("--seconds", type=int, default=5, help="the length of each run")
    arguments = parser.parse_args()
    if not shutil.which("wrk"):
        sys.exit("This benchmark needs wrk: apt-get install wrk, or brew install wrk.")
    rows = read_rows(arguments.file, arguments.label)[: arguments.rows]
    with tempfile.TemporaryDirectory() as folder:
        loads, fitted = measure(rows, arguments.seconds, Path(folder))

    print(f"Trained on {len(rows):,} rows. {CONNECTIONS} connections; idle, the median of {REPEATS} runs.\n")
    rates, rows = (loads["bare FastAPI route"].rate, loads["/predict"].rate), []
    for name, load in loads.items():
        ratios = (f"{load.rate / rate:.2f}" for rate in rates)
        rows.append([name, f"{load.rate:,.0f}", *ratios, f"{load.p50:.1f}", f"{load.p99:.1f}"])
    header = ["Route", "Rows a second", "Times the bare route", "Times /predict", "p50, ms", "p99, ms"]
    Page(DOCS, "serving", "results.md").table(header, rows)
    print(f"\nThe workers completed {fitted} refreshes during the last run.")


if __name__ == "__main__":
    main()
