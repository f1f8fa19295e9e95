from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness import wait_until


def test_the_default_model_serves_from_the_first_start(service):
    answer = service.client.post("/predict", json={"context": {"age": 31}}).json()
    assert set(answer) == {"id", "action", "probabilities", "action_probabilities", "groups", "version"}
    assert answer["action"] in (0, 1)
    for shares in answer["probabilities"], answer["action_probabilities"]:
        assert list(shares) == ["0", "1"]
        assert sum(shares.values()) == pytest.approx(1)
    assert (
        service.client.post("/feedback", json={"id": answer["id"], "label": 1}).json()["status"] == "recorded"
    )


def test_after_waiting_the_next_prediction_reflects_the_label(model):
    for round_ in range(20):
        answer = model.predict({"x": 1})
        assert answer["version"] == round_
        assert model.ok("/feedback?wait=true", id=answer["id"], label=1)["learned"] is True
    assert model.predict({"x": 1})["probabilities"]["1"] > 0.6


def test_a_repeated_label_counts_once_and_a_contradiction_is_refused(model, problem):
    model.predict({"x": 1}, id="a")
    assert [model.ok("/feedback", id="a", label=1)["status"] for _ in range(2)] == ["recorded", "duplicate"]
    problem(model.post("/feedback", id="a", label=0), 409, "label")
    assert model.counts() == (1, 1)


def test_a_known_id_with_another_context_is_refused(model, problem):
    model.predict({"x": 1}, id="a")
    assert model.post("/predict", id="a", context={"x": 2}).status_code == 409
    assert model.counts() == (1, 0)


def test_concurrent_requests_with_one_id_get_one_answer(model):
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: model.predict({"x": 1}, id="a"), range(16)))
        statuses = list(pool.map(lambda _: model.ok("/feedback", id="a", label=1)["status"], range(16)))
    assert all(answer == answers[0] for answer in answers)
    assert statuses.count("recorded") == 1
    assert model.counts() == (1, 1)


def test_unknown_models_and_ids_are_not_found(model, problem):
    problem(model.post("/feedback", id="never", label=1), 404, "id")
    for name in "absent", "", "a}{b", "\ud800", "x" * 5_000:
        problem(model.post("/predict", context={}, model=name), 404, "model")
        problem(model.post("/feedback/batch", items=[], model=name), 404, "model")


def test_the_model_may_be_named_in_the_query_but_not_twice(model, problem):
    assert model.client.post(f"/predict?model={model.name}", json={"context": {}}).status_code == 200
    assert model.counts() == (1, 0)
    problem(model.post("/predict?model=default", context={}), 422, "model")


def test_a_bad_item_spoils_no_other(model):
    bad = [
        ("items", 7),
        ("items", None),
        ("context", {"id": "no context"}),
        ("contxt", {"contxt": {}}),
        ("context.tags", {"context": {"tags": [0.5]}}),
        ("context.x", {"context": {"x": float("inf")}}),
        ("context.x", {"context": {"x": "cut \ud83d"}}),
        ("id", {"context": {}, "id": {"a": 1}}),
        ("baseline", {"context": {}, "baseline": "maybe"}),
        ("model", {"context": {}, "model": "another"}),
    ]
    items = [item for n, (_, wrong) in enumerate(bad) for item in (wrong, {"id": n, "context": {"x": n}})]
    answer = model.ok("/predict/batch", items=items)
    assert [item["error"]["field"] for item in answer["items"][::2]] == [field for field, _ in bad]
    assert [item["id"] for item in answer["items"][1::2]] == [str(n) for n in range(len(bad))]
    assert answer["refused"] == len(bad)
    assert model.counts() == (len(bad), 0)


def test_each_label_of_a_batch_has_its_own_outcome(model):
    model.ok("/predict/batch", items=[{"id": n, "context": {"x": n}} for n in range(3)])
    labels = [(2, 1), (2, 1), (2, 0), (9, 1), (1, "maybe"), (0, 0)]
    items = [*({"id": id_, "label": label} for id_, label in labels), {"id": 1}]
    answer = model.ok("/feedback/batch?wait=true", items=items)
    outcomes = [item["error"]["status"] if "error" in item else item["status"] for item in answer["items"]]
    assert outcomes == ["recorded", "duplicate", 409, 404, 422, "recorded", 422]
    assert answer["learned"] is True
    assert model.predict({})["version"] == 2


@pytest.mark.parametrize("path", ["/predict/batch", "/feedback/batch?wait=true", "/learn?wait=true"])
def test_an_empty_batch_is_answered(model, path):
    assert model.ok(path, items=[])["items"] == []


def test_history_gives_a_warm_start_without_predictions(model):
    model.put(labels=[0, 1], refresh_every=300)
    model.teach([({"side": side}, side == "left") for side in ["left", "right"] * 150])
    assert model.counts() == (0, 300)
    assert [model.predict({"side": side})["action"] for side in ("left", "right")] == [1, 0]


def test_history_with_ids_may_be_sent_again(model):
    items = [{"id": n, "context": {"x": n}, "label": n % 2} for n in range(5)]
    for status in "recorded", "duplicate":
        assert [item["status"] for item in model.ok("/learn", items=items)["items"]] == [status] * 5
    assert model.counts() == (0, 5)


def test_shadow_mode_serves_the_baseline_whatever_was_learned(model, problem):
    model.put(labels=[0, 1], mode="shadow")
    for _ in range(10):  # the learner may leave the baseline once its own answers have done better
        answers = model.ok("/predict/batch", items=[{"context": {"x": 1}, "baseline": 0}] * 20)["items"]
        model.ok("/feedback/batch?wait=true", items=[{"id": answer["id"], "label": 1} for answer in answers])
    for baseline in 0, {"0": 0.7, "1": 0.3}:
        answer = model.predict({"x": 1}, baseline=baseline)
        assert (answer["action"], answer["action_probabilities"]) == (0, {"0": 1, "1": 0})
    problem(model.post("/predict", context={"x": 1}), 422, "baseline")

    model.put(labels=[0, 1], mode="live")
    wait_until(lambda: model.predict({"x": 1}, baseline=0)["action"] == 1, 30)


def test_actions_come_back_as_they_were_declared(model):
    labels = ["Käse", True, 2.5, 10**30]
    assert model.put(labels=labels).json()["labels"] == labels
    for label, spelling in zip(labels, [" KÄSE ", "1", "2.50", str(10**30)], strict=True):
        answer = model.predict({}, baseline=spelling)
        assert (answer["action"], type(answer["action"])) == (label, type(label))
    assert list(answer["probabilities"]) == ["Käse", "true", "2.5", str(10**30)]
