"""Requests as they are really sent."""

import json
import random

import httpx
import pytest

from tests.harness import serve, wait_until


def customers(count):
    chance = random.Random(0)
    for _ in range(count):
        age, region = chance.randint(18, 80), chance.choice(["north", "south", "east"])
        yield {"age": age, "region": region}, int(age > 50 or region == "east")


def test_features_may_vanish_appear_or_change_after_training(model):
    model.put(labels=[0, 1], refresh_every=400)
    model.teach(list(customers(400)))
    for context in (
        {"age": 70},
        {},
        {"age": 70, "region": "north", "plan": "free"},
        {"age": 70, "region": "mars"},
        {"age": "old", "region": 7},
    ):
        assert sum(model.predict(context)["probabilities"].values()) == pytest.approx(1)
    assert model.predict({"age": 75, "region": "mars"})["action"] == 1


def test_nan_in_a_context_is_missing(model):
    first = model.predict({"age": float("nan"), "region": "north"}, id="a")
    assert model.predict({"region": "north"}, id="a") == first


@pytest.mark.parametrize("number", ["NaN", "Infinity", "-Infinity", "1e999"])
def test_a_number_that_is_not_finite_is_refused_by_its_field(model, problem, number):
    model.predict({}, id="open")
    bodies = [
        ("/predict", "id", '{"context": {}, "id": %s}'),
        ("/predict", "baseline", '{"context": {}, "baseline": %s}'),
        ("/predict", "model", '{"context": {}, "model": %s}'),
        ("/feedback", "label", '{"id": "open", "label": %s}'),
    ]
    if number != "NaN":
        bodies.append(("/predict", "context.age", '{"context": {"age": %s}}'))
    for path, field, body in bodies:
        problem(model.send(f"{path}?model={model.name}", body % number), 422, field)
    for field, body in [
        ("labels.1", '{"labels": [0, %s]}'),
        ("loss.0.1", '{"labels": [0, 1], "loss": [[0, %s], [1, 0]]}'),
        ("seed", '{"labels": [0, 1], "seed": %s}'),
    ]:
        headers = {"Content-Type": "application/json"}
        problem(model.client.put(f"/models/{model.name}", content=body % number, headers=headers), 422, field)


def test_every_spelling_of_zero_is_one_label(model):
    model.predict({}, id="a")
    statuses = [model.ok("/feedback", id="a", label=label)["status"] for label in (0, False, "0", 0.0)]
    assert statuses == ["recorded", "duplicate", "duplicate", "duplicate"]
    model.teach([({}, label) for label in (0, False, "0", 0.0)])
    assert model.counts() == (1, 5)
    assert model.predict({})["probabilities"]["0"] > 0.5


@pytest.mark.long
def test_key_order_and_the_hash_seed_change_no_forecast(tmp_path):
    rows = list(customers(300))
    forecasts = []
    for seed, order in (1, list), (2, reversed):
        with serve(tmp_path / str(seed), env={"PYTHONHASHSEED": str(seed)}) as service:
            service.client.put("/models/default", json={"labels": [0, 1], "refresh_every": 100})
            for start in range(0, 300, 100):
                block = rows[start : start + 100]
                items = [{"context": dict(order(context.items())), "label": y} for context, y in block]
                assert service.client.post("/learn?wait=true", json={"items": items}).json()["learned"]
            items = [{"context": dict(order(context.items()))} for context, _ in rows[:20]]
            answers = service.client.post("/predict/batch", json={"items": items}).json()["items"]
            forecasts.append([answer["probabilities"]["1"] for answer in answers])
    assert forecasts[0] == forecasts[1]
    assert len(set(forecasts[0])) > 1


def test_a_retry_after_more_learning_gives_the_first_answer(model):
    context = {"age": 70, "region": "east"}
    first = model.predict(context, id="a")
    model.teach(list(customers(200)))
    assert model.predict(context)["probabilities"] != first["probabilities"]
    assert model.predict(context, id="a") == first
    model.ok("/feedback?wait=true", id="a", label=1)
    assert model.predict(context, id="a") == first


@pytest.mark.parametrize("number", [42, 0, 2**64 + 1])
def test_an_id_is_the_same_as_a_number_and_as_text(model, number):
    assert model.predict({}, id=number) == model.predict({}, id=str(number))
    assert model.ok("/feedback", id=str(number), label=1)["status"] == "recorded"
    assert model.ok("/feedback", id=number, label=1)["status"] == "duplicate"
    assert model.counts() == (1, 1)


def test_a_label_for_an_expired_id_is_told_the_window(model, problem):
    model.put(labels=[0, 1], feedback_window=0.25)
    model.predict({}, id="late")
    wait_until(lambda: model.state()["expired"] == 1, 30)
    detail = problem(model.post("/feedback", id="late", label=1), 404, "id")
    assert "feedback_window" in detail
    assert "0.25" in detail


def test_an_unknown_label_is_told_the_labels_and_leaves_the_id_open(model, problem):
    model.put(labels=["stay", "leave"])
    model.predict({}, id="a")
    assert '["stay", "leave"]' in problem(model.post("/feedback", id="a", label="go"), 422, "label")
    assert model.ok("/feedback", id="a", label="leave")["status"] == "recorded"


@pytest.mark.parametrize("items", [[0.5, 1.5], [{"sku": "a"}], [["a"]], ["a", True]])
def test_a_list_that_is_no_set_of_tags_is_told_what_to_send(model, problem, items):
    assert "Send an object" in problem(model.post("/predict", context={"cart": items}), 422, "context.cart")


@pytest.mark.parametrize("media_type", ["application/x-www-form-urlencoded", "text/plain", None])
@pytest.mark.parametrize(("method", "path"), [("POST", "/predict"), ("PUT", "/models/unmarked")])
def test_json_that_is_not_marked_is_told_the_header(service, problem, media_type, method, path):
    headers = {"Content-Type": media_type} if media_type else {}
    response = service.client.request(method, path, content='{"context": {}}', headers=headers)
    assert "-H 'Content-Type: application/json'" in problem(response, 415, "Content-Type")


def test_an_appended_label_is_learned_and_a_removed_one_is_refused(model, problem):
    model.teach([({"kind": kind}, kind) for kind in [0, 1] * 50])
    model.predict({"kind": "new"}, id="earlier")
    assert model.put(labels=[0, 1, 2]).status_code == 200
    model.ok("/feedback", id="earlier", label=2)
    model.teach([({"kind": "new"}, 2)] * 200)
    wait_until(lambda: model.predict({"kind": "new"})["action"] == 2)

    before = model.state()
    for labels in [0, 1], [1, 0, 2]:
        problem(model.put(labels=labels), 409, "labels")
    assert model.state() | {"caught_up": before["caught_up"]} == before


@pytest.mark.parametrize(
    ("path", "body", "field", "mend"),
    [
        ("/predict", "", "body", "no body"),
        ("/predict", "{'context': {}}", "body", "double quotes"),
        ("/predict", '{"context": {"a": True}}', "body", "line 1 column 19"),
        ("/predict", '{"context": {}}\n{"context": {}}', "body", '{"items"'),
        ("/predict", '[{"context": {}}]', "body", '{"items"'),
        ("/predict", json.dumps('{"context": {}}'), "body", "encoded twice"),
        ("/predict", '{"context": {"a": "é"}}'.encode("latin-1"), "body", "UTF-8"),
        ("/predict", '{"context": {}}'.encode("utf-16"), "body", "UTF-8"),
        ("/predict", '{"context": {"a": %s}}' % ("9" * 5_000), "body", "as a string"),
        ("/predict", '{"age": 31}', "context", '"context": {"age": 31'),
        ("/predict", '{"context": null}', "context", "is an object"),
        ("/predict", '{"Context": {}}', "Context", "Did you mean `context`?"),
        ("/predict", '{"context": {}, "basline": 1}', "basline", "Did you mean `baseline`?"),
        ("/predict", '{"context": {}, "\\ud800": 1}', "\\ud800", "The fields are"),
        ("/predict", '{"context": {"a": "\\udc00"}}', "context.a", "valid Unicode"),
        ("/predict", '{"items": []}', "items", "/predict/batch"),
        ("/predict?modle=churn", '{"context": {}}', "modle", "Did you mean `model`?"),
        ("/predict/batch", '{"items": {}}', "items", "is a list"),
        ("/feedback", '{"id": 1, "lable": 1}', "lable", "Did you mean `label`?"),
        ("/feedback", '{"id": 1, "label": 1, "wait": true}', "wait", "?wait=true"),
        ("/feedback?wait=soon", '{"id": 1, "label": 1}', "wait", "true or false"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_slip_is_told_its_mend(service, problem, path, body, field, mend):
    response = service.client.post(path, content=body, headers={"Content-Type": "application/json"})
    assert mend in problem(response, 422, field)


def test_harmless_variations_are_taken(model):
    body = json.dumps({"model": model.name, "context": {"big": 10**400}, "id": None, "baseline": None})
    for path, media_type, content in [
        ("/predict/", "application/json", body),
        ("/predict", "Application/JSON; charset=utf-8", body),
        ("/predict", "application/json", body.encode("utf-8-sig")),
    ]:
        assert (
            model.client.post(path, content=content, headers={"Content-Type": media_type}).status_code == 200
        )
    assert model.counts() == (3, 0)


def test_an_offer_of_http2_does_not_lose_the_body(service):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}
    assert service.client.post("/predict", json={"context": {}}, headers=offer).status_code == 200


def test_a_wrong_address_or_method_is_told_the_right_one(service, problem):
    assert "Did you mean /predict?" in problem(service.client.post("/predicts", json={}), 404)
    for method, path, allowed in ("GET", "/predict", "POST"), ("POST", "/models/a", "DELETE, GET, PUT"):
        response = httpx.request(method, service.url + path)
        assert allowed in problem(response, 405)
        assert response.headers["allow"] == allowed
