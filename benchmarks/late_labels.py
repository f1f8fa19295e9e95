"""Log loss through a real service, with late labels that nobody waits for, and with only the events sent.

Run it as `python -m benchmarks.late_labels FOLDER`, with the folder of `benchmarks.accuracy`. It starts its
own service on loopback, and rewrites its table in `docs/results.md`.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.accuracy.streams import load, payments
from benchmarks.audit import post
from benchmarks.page import DOCS, Page
from service.learners.offline import OfflineRun
from service.model.settings import ModelSettings
from tests.harness import serve, wait_until

RATE, DELAY, BATCH, UNSCORED = 500, 500, 25, 2_000


def rows_of(stream):
    features = stream.iloc[:, :-1]
    features = features.astype(dict.fromkeys(features.select_dtypes("number"), float))
    contexts = [{name: v for name, v in row.items() if v == v} for row in features.to_dict("records")]
    return contexts, np.unique(stream.iloc[:, -1], return_inverse=True)[1].tolist()


def log_loss(risks, labels):
    given = np.where(labels, risks, 1 - np.asarray(risks))
    return float(-np.log(given[UNSCORED:].clip(1e-6)).mean())


def offline(contexts, labels):
    with OfflineRun(ModelSettings(labels=[0, 1]), DELAY) as run:
        return log_loss(run.play(contexts, labels, [None] * len(labels)).forecasts[:, 1], labels)


def live(client, contexts, labels, events_only):
    """The log loss, and how many incidents opened. Events alone are sent at once, and labels `DELAY` late."""
    silence = {"default_label": 0, "feedback_window": DELAY / RATE} if events_only else {}
    client.put("/models/m", json={"labels": [0, 1], **silence}).raise_for_status()
    risks, began = [], time.monotonic()
    for start in range(0, len(labels), BATCH):
        time.sleep(max(began + start / RATE - time.monotonic(), 0))
        rows = range(start, min(start + BATCH, len(labels)))
        answers = post(
            client, "/predict/batch", model="m", items=[{"id": n, "context": contexts[n]} for n in rows]
        )
        risks += [answer["probabilities"]["1"] for answer in answers["items"]]
        due = [n for n in rows if labels[n]] if events_only else [n - DELAY for n in rows if n >= DELAY]
        assert not post(
            client, "/feedback/batch", model="m", items=[{"id": n, "label": labels[n]} for n in due]
        )["refused"]
    found = wait_until(lambda: (own := client.get("/incidents?model=m").json())["behind"] == 0 and own)
    client.delete("/models/m").raise_for_status()
    return log_loss(risks, labels), len(found["incidents"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    rare, rain = (rows_of(load(name, folder)) for name in ("rare", "rain_australia"))
    runs = [
        ("`rain_australia`, every label", rain, False),
        ("`rare`, every label", rare, False),
        ("`rare`, frauds alone", rare, True),
        ("`rare` with no change, frauds alone", rows_of(payments(len(rare[1]), factor=1)[0]), True),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as data, serve(data) as service:
        for name, stream, events_only in runs:
            (served, incidents), played = live(service.client, *stream, events_only), offline(*stream)
            rows.append(
                [name, f"{served:.5f}", f"{played:.5f}", f"{served / played - 1:+.2%}", str(incidents)]
            )
    header = ["Stream, and what is sent", "Through the service", "Offline", "Difference", "Incidents"]
    Page(DOCS, "late_labels", "results.md", "late_labels").table(header, rows)


if __name__ == "__main__":
    main()
