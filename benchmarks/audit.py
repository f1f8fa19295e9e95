"""How the audit scales: `/regret` on a long history against a short one, and how soon it catches up.

Run it as `python -m benchmarks.audit`. It starts its own service on loopback, in a temporary folder.
"""

import argparse
import statistics
import tempfile
import time

import numpy as np
import orjson

from tests.harness import serve, wait_until

BATCH = 5_000
POLLS = 200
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


def send(client, model, count, rng):
    for start in range(0, count, BATCH):
        contexts, baselines, labels = traffic(min(BATCH, count - start), rng)
        items = [{"context": c, "baseline": b} for c, b in zip(contexts, baselines, strict=True)]
        answers = post(client, "/predict/batch", model=model, items=items)["items"]
        items = [{"id": answer["id"], "label": y} for answer, y in zip(answers, labels, strict=True)]
        post(client, "/feedback/batch", model=model, items=items)


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def settle(client, model, rounds):
    def is_current():
        return client.get("/regret", params={"model": model, "limit": 0}).json()["as_of_round"] == rounds

    wait_until(is_current, timeout=600, interval=0.1)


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
        polls = {model: [] for model in sizes}
        for _ in range(POLLS):  # in turn, so that whatever else the machine does weighs on both alike
            for model, times in polls.items():
                times.append(
                    seconds(lambda model=model: client.get(f"/regret?model={model}").raise_for_status())
                )

        print("| Rounds | `/regret`, median | Catching up | Query, median | Query, slowest | Worst group |")
        print("|---|---|---|---|---|---|")
        medians = {model: statistics.median(times) for model, times in polls.items()}
        for model, rounds in sizes.items():
            worst = client.get(f"/regret?model={model}").json()["groups"][0]["name"]
            slow = " | ".join(f"{figure:.2f} s" for figure in figures[model])
            print(f"| {rounds:,} | {1_000 * medians[model]:.1f} ms | {slow} | {worst} |")
        ratio = medians["long"] / medians["short"]
        print(f"\n/regret takes {ratio:.2f} times as long on the long history (the target is at most 2).")
        raise SystemExit(int(ratio > 2))


if __name__ == "__main__":
    main()
