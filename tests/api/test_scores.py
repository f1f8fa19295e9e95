"""Scores and labels over HTTP, as people's programs write them."""

import random

import pytest

from service.common.errors import BadValue
from service.model.settings import ModelSettings
from service.store.state import decode_settings
from tests.harness import wait_until
from tests.traffic import batch

WIDE = "".join(chr(ord(letter) + 0xFEE0) for letter in "lost")


@pytest.fixture
def put(service, model_name):
    return lambda **settings: service.client.put(f"/models/{model_name}", json=settings)


@pytest.fixture
def post(service, model_name):
    return lambda path, **body: service.client.post(path, json={"model": model_name, **body})


@pytest.fixture
def decision(service, model_name):
    return lambda id: service.client.get(f"/decisions/{id}", params={"model": model_name}).json()


def test_rounding_may_take_a_probability_just_out_of_range(put, post, decision):
    put(labels=[0, 1])
    for id, baseline in {"a": {"1": 1.00001}, "b": {"0": -0.00001, "1": 1.00001}}.items():
        post("/predict", id=id, context={}, baseline=baseline).raise_for_status()
        assert decision(id)["baseline"] == pytest.approx({"0": 0, "1": 1}, abs=1e-9)
    problem = post("/predict", context={}, baseline={"1": 71.8}).json()
    assert problem["field"] == "baseline.1"
    assert all(words in problem["detail"] for words in ("0 to 1", "71.8", "by 100", "logit"))


def test_full_width_letters_make_no_new_label(put, post, decision):
    assert "are one label" in put(labels=["lost", "won", WIDE]).json()["detail"]
    put(labels=["lost", "won"])
    post("/predict", id="a", context={}, baseline=WIDE).raise_for_status()
    post("/feedback", id="a", label=WIDE).raise_for_status()
    assert (decision("a")["baseline"], decision("a")["label"]) == ("lost", "lost")


def test_a_stored_model_that_has_both_forms_keeps_them_apart():
    stored = decode_settings(ModelSettings(labels=["lost", WIDE]).model_dump_json().encode()).label_set
    assert [stored.position(label) for label in ("Lost", WIDE.upper())] == [0, 1]
    more = ModelSettings(labels=["lost", WIDE, "won"]).label_set
    more.refuse_lookalikes(stored)
    assert more.extends(stored) and not ModelSettings(labels=[WIDE, "lost"]).label_set.extends(stored)
    with pytest.raises(BadValue, match="are one label"):
        more.refuse_lookalikes(ModelSettings(labels=["lost", "won"]).label_set)


def test_a_duration_is_its_seconds(put, post, decision):
    put(task="regression")
    post("/predict", id="a", context={}, baseline="40 min").raise_for_status()
    post("/feedback", id="a", label="0:45:22").raise_for_status()
    assert (decision("a")["baseline"], decision("a")["label"]) == (2_400, 2_722)


def test_the_status_warns_of_an_inverted_baseline(service, model_name, put):
    put(labels=["fine", "fraud"])
    rng = random.Random(0)
    risks = {str(at): rng.random() for at in range(200)}
    items = [{"id": id, "context": {}, "baseline": {"fine": risk}} for id, risk in risks.items()]
    batch(service.client, "/predict/batch", model_name, items)
    labels = [{"id": id, "label": "fraud" if rng.random() < risk else "fine"} for id, risk in risks.items()]
    batch(service.client, "/feedback/batch?wait=true", model_name, labels)
    wait_until(lambda: service.client.get(f"/models/{model_name}").json()["caught_up"])
    (warning,) = (text for text in service.client.get("/status").json()["warnings"] if model_name in text)
    assert "wrong way round" in warning and "'fraud'" in warning
