"""Checkpoints, pins and the record of changes, in a running service."""

from math import log
from uuid import uuid4

import pytest

from tests.harness import multigroup, wait_for_roles, wait_until
from tests.test_control import PLANTED, TASKS, as_sent, stream
from tests.traffic import batch

BATCH = 250
RISKY = {"card": "prepaid", "channel": "app", "age": 60}


class Model:
    def __init__(self, client, name, task):
        self.client, self.name, self.task = client, name, task
        self.baseline = -2 if task == "number" else {"yes": 0.1}

    def call(self, method, path="", **body):
        url = f"/models/{self.name}{path}"
        return self.client.request(method, url, json=body or None).raise_for_status().json()

    def get(self, path, **query):
        return self.client.get(path, params={"model": self.name, **query}).raise_for_status().json()

    def ask(self, **more):
        body = {"model": self.name, "context": RISKY, "baseline": self.baseline, "explain": True}
        body |= {"baseline_version": "v1"} | more
        return self.client.post("/predict", json=body).raise_for_status().json()

    def configure(self, **more):
        """Refreshes come at the ends of `teach`'s batches, so the workers' pace changes no answer."""
        self.call("PUT", **TASKS[self.task], refresh_every=BATCH, **more)

    def answer(self):
        return {field: own for field, own in self.ask().items() if field != "id"}

    def teach(self, count, seed, lift):
        contexts, labels, baselines = stream(self.task, count, seed, lift)
        ids, sent = [uuid4().hex for _ in labels], [as_sent(self.task, own) for own in baselines]
        items = [
            {
                "id": own,
                "context": context,
                "baseline": baseline,
                "baseline_version": "v1",
                "challengers": {"same": baseline},
            }
            for own, context, baseline in zip(ids, contexts, sent, strict=True)
        ]
        labels = labels if self.task == "number" else [["no", "yes"][own] for own in labels]
        for start in range(0, count, BATCH):
            batch(self.client, "/predict/batch", self.name, items[start : start + BATCH])
            given = [{"id": ids[at], "label": labels[at]} for at in range(start, start + BATCH)]
            batch(self.client, "/feedback/batch?wait=true", self.name, given)
            wait_until(lambda: self.call("GET")["caught_up"])
        return ids


@pytest.mark.parametrize("task", ["two", "number"])
def test_a_pinned_models_answers_stay_and_an_old_answer_keeps_its_reasons(service, model_name, task):
    model = Model(service.client, model_name, task)
    model.configure()
    model.teach(1_500, 0, 2.5)
    told, unasked = model.ask(), model.ask(explain=False)
    assert "reasons" not in unasked and model.get("/corrections")["corrections"][0]["name"] == PLANTED
    pinned, before = model.call("POST", "/pin")["pinned"], model.answer()
    model.teach(750, 1, -2)
    assert (model.answer(), model.call("GET")["pinned"], model.call("GET")["learned"]) == (
        before,
        pinned,
        2_250,
    )
    assert model.call("DELETE", "/pin") == {"pinned": None}
    assert model.answer()["reasons"] != before["reasons"]
    assert [model.get(f"/decisions/{own['id']}")["reasons"] for own in (told, unasked)] == [
        told["reasons"]
    ] * 2
    assert model.call("POST", "/pin", checkpoint=pinned) and model.answer() == before

    model.configure(max_shift=1.1)
    bounded = sum(reason["shift"] for reason in model.ask()["reasons"])
    assert bounded == pytest.approx(1.1 if task == "number" else log(1.1))
    changes = model.call("GET", "/changes")["changes"]
    assert [own["kind"] for own in changes] == ["settings", "pin", "unpin", "pin", "baseline_version"]
    assert (changes[0]["detail"], model.get("/comparison", challenger="same")["difference"]) == (
        "max_shift: null → 1.1",
        0,
    )
    refusals = (
        service.client.post("/predict", json={"model": model_name, "context": RISKY}),
        service.client.post(f"/models/{model_name}/pin", json={"checkpoint": 999}),
        service.client.get("/comparison", params={"model": model_name, "challenger": "other"}),
    )
    assert [(own.status_code, own.json()["field"]) for own in refusals] == [
        (422, "baseline"),
        (404, "checkpoint"),
        (404, "challenger"),
    ]


def test_a_pin_outlives_an_export_and_an_erasure_moves_it_to_before_what_was_erased(cluster, tmp_path):
    api, *_ = [cluster.start(role) for role in ("api", "learner", "worker")]
    wait_for_roles(api, learners=1, workers=1)
    model, copy = (Model(api.client, name, "two") for name in ("m", "copy"))
    model.configure(rollout=0.5)
    model.teach(500, 0, 2.5)
    clean = model.call("POST", "/pin")["pinned"]
    model.call("DELETE", "/pin")
    erased = model.teach(500, 1, 2.5)[0]
    arms = wait_until(
        lambda: (own := model.get("/regret")["rollout"]) and own["treated"]["rounds"] > 400 and own
    )
    assert arms["treated"]["decisions"] + arms["control"]["decisions"] == 1_000
    model.configure()
    pinned, file = model.call("POST", "/pin")["pinned"], tmp_path / "m.jsonl"
    for command in ("export", file, "--model", "m"), ("import", file, "--model", "copy"):
        assert multigroup(*command, env=cluster.env).returncode == 0
    assert (copy.call("GET")["pinned"], copy.answer()) == (pinned, model.answer())
    assert copy.call("GET", "/changes") == model.call("GET", "/changes")

    model.call("POST", "/erase", ids=[erased])
    kept = {own["id"]: own["rounds"] for own in model.call("GET", "/checkpoints")["checkpoints"]}
    assert clean in kept and pinned not in kept and kept[model.call("GET")["pinned"]] == 500
