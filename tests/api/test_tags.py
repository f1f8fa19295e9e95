"""Lists of tags over HTTP, and questions about features that nobody sent."""

import pytest

from tests.harness import wait_until

LISTS = {"a": ["VIP", "new", "vip "], "b": ["new", 7], "c": [], "d": None}


def on_tags(op, tag):
    return [{"feature": "tags", "op": op, "value": tag}]


def serve_lists(model, labelled=True):
    for identity, tags in LISTS.items():
        model.predict({"tags": tags, "tenure": 3}, id=identity)
        if labelled:
            model.ok("/feedback", id=identity, label=1)


def decision(model, identity):
    return model.client.get(f"/decisions/{identity}", params={"model": model.name})


def test_a_query_asks_for_a_tag_in_any_spelling(model):
    serve_lists(model)
    for where, name, rounds in [
        (on_tags("has", "Vip"), "tags has vip", 1),
        (on_tags("has", "7"), "tags has 7", 1),
        (on_tags("lacks", "new"), "tags lacks new", 2),
        ([{"feature": "tags", "op": "==", "value": "[]"}], "tags is empty", 1),
        ([{"feature": "tags", "op": "missing"}], "tags is missing", 1),
    ]:
        answer = model.ok("/regret/query", where=where)
        assert (answer["name"], answer["rounds"], answer["unknown_features"]) == (name, rounds, [])
        assert model.ok("/regret/query", where=answer["where"])["rounds"] == rounds


def test_a_decision_shows_its_list_and_a_reordered_list_is_the_same_request(model):
    serve_lists(model, labelled=False)
    shown = [decision(model, identity).json()["context"].get("tags") for identity in LISTS]
    assert shown == [["new", "vip"], ["7", "new"], [], None]
    assert model.post("/predict", id="a", context={"tenure": 3, "tags": ["new", "vip"]}).status_code == 200
    assert model.post("/predict", id="a", context={"tenure": 3, "tags": ["new"]}).status_code == 409


def test_erasure_by_a_tag(model):
    serve_lists(model)
    erased = model.client.post(f"/models/{model.name}/erase", json={"where": on_tags("has", "VIP")})
    assert erased.json()["erased"] == 1
    assert [decision(model, identity).status_code == 200 for identity in "ab"] == [False, True]
    assert model.ok("/regret/query", where=on_tags("has", "vip"))["rounds"] == 0


def test_columns_name_the_list_and_not_its_tags(model):
    model.teach([({"tags": ["a", "b"][: 1 + at % 2]}, at % 2) for at in range(64)])
    wait_until(lambda: model.state()["columns"])
    assert model.state()["columns"] == {"tags": {"read_as": "tags", "used": True, "note": None}}


def test_an_ignored_feature_is_never_refused(model, problem):
    deep = {"a": {"a": {"a": {"a": {"a": {"a": {"a": {"a": {"a": 1}}}}}}}}}
    many = [f"tag {at}" for at in range(1_001)]
    assert "each tag is one" in problem(model.post("/predict", context={"junk": many}), 413, "context.junk")
    model.put(labels=[0, 1], features={"junk": {"role": "ignore"}})
    for at, junk in enumerate([many, many[:1_000], [{"sku": 1}], [0.5], deep, "x" * 10_001, "\ud800", 1e301]):
        model.predict({"junk": junk, "age": 30}, id=str(at))
        assert decision(model, at).json()["context"] == {"age": 30}
    lacking = {"where": [{"feature": "junk", "op": "lacks", "value": "a"}]}
    assert "ignored" in problem(model.client.post(f"/models/{model.name}/erase", json=lacking), 422, "where")


def test_a_list_that_is_compared_as_one_value_is_pointed_to_has(model):
    serve_lists(model)
    [told] = model.ok("/regret/query", where=on_tags("!=", "VIP"))["unknown_features"]
    assert told["note"] == "'tags' is a list. Ask whether it `has` or `lacks` 'vip'."


def test_has_takes_one_tag(model):
    response = model.post("/regret/query", where=on_tags("has", ["a", "b"]))
    assert response.status_code == 422 and "takes one tag" in response.json()["detail"]


@pytest.mark.parametrize("labelled", [True, False])
def test_a_query_names_the_features_that_no_decision_has(model, labelled):
    serve_lists(model, labelled)
    where = [{"feature": name, "op": "missing"} for name in ("tenure", "Tenur", "planet")]
    unknown = model.ok("/regret/query", where=where + on_tags("lacks", "vips"))["unknown_features"]
    assert [(item["feature"], item["nearest"]) for item in unknown] == [
        ("Tenur", "tenure"),
        ("planet", None),
        ("tags.[vips]", "tags.[vip]"),
    ]
    assert unknown[0]["note"] == "No decision in this period has the feature 'Tenur'. Did you mean 'tenure'?"
    assert unknown[2]["note"].endswith("has the tag 'vips' in 'tags'. Did you mean 'vip'?")
