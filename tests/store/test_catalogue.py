import pytest

from service import codec, limits
from service.errors import BadValue, TooLarge, UnreadableData
from service.runtime.startup import prepare_store
from service.settings import ModelSettings
from service.store import keys, server
from service.store.errors import Conflict, UnknownModel
from service.store.tasks import TaskStore
from tests.traffic import customers


def test_a_prediction_made_before_a_put_takes_a_label_added_by_it(bench):
    first = bench.predict({"n": 1}, "a")
    bench.put(labels=[0, 1, "other"])
    assert bench.predict({"n": 1}, "a") == first
    assert bench.feedback("a", "other")["status"] == "recorded"
    bench.catch_up()
    assert (bench.log()[0].label, bench.state().learned) == (2, 1)


def test_labels_may_be_replaced_only_while_nothing_refers_to_them(bench):
    bench.put(labels=["no", "yes"])
    assert bench.predict({}, "a")["action"] in ("no", "yes")
    with pytest.raises(Conflict, match="append"):
        bench.put(labels=["yes", "no"])
    assert bench.feedback("a", "yes")["status"] == "recorded"


def test_until_the_learner_takes_up_a_put_the_last_policy_answers_within_the_new_settings(bench):
    bench.learn([({"sex": "mf"[n % 2], "age": n % 3}, n % 2) for n in range(600)])
    bench.refresh()
    assert [bench.predict({"sex": sex})["action"] for sex in "mf"] == [0, 1]

    bench.put(labels=[0, 1, 2], features={"sex": {"role": "audit_only"}})
    for baseline in (None, 2, {"1": 0.5, "2": 0.5}):
        man, woman = (bench.predict({"sex": sex}, baseline=baseline) for sex in "mf")
        for shares in ("probabilities", "action_probabilities"):
            assert man[shares] == woman[shares]
            assert list(man[shares]) == ["0", "1", "2"]
            assert sum(man[shares].values()) == pytest.approx(1)
        assert man["version"] == 600


def test_deleting_removes_every_key_and_no_late_write_brings_one_back(bench):
    bench.predict({}, "open")
    bench.learn(customers(300))
    bench.catch_up()
    store, tenure = bench.store(), bench.take_over()
    store.write_documents({"report": b"text"}, 300)
    task = TaskStore(store, "t")
    task.submit([b"job"])
    claim = task.claim()
    assert bench.keys() == sorted([*keys.ModelKeys._fields, "task:t"])

    bench.catalogue.delete("m")
    task.renew(claim.job)
    assert task.claim((claim.job, b"outcome")) is None
    late_writes = [
        tenure.step,
        lambda: tenure.lease.publish(301, 1, "id", b"structure", b"weights"),
        lambda: store.write_documents({"report": b"late"}, 301),
        lambda: store.note_fault("refresh", "late"),
        lambda: task.submit([b"job"]),
    ]
    for write in [*late_writes, lambda: bench.predict({}), lambda: bench.feedback("open", 1)]:
        with pytest.raises(UnknownModel):
            write()
    assert (bench.keys(), bench.catalogue.names()) == ([], ["default"])

    bench.put()
    for write in late_writes:
        with pytest.raises(UnknownModel):
            write()
    assert bench.keys() == ["state"]
    assert bench.predict({})["version"] == 0


def test_an_older_document_does_not_replace_a_newer_one(bench):
    store = bench.store()
    assert store.write_documents({"a": b"new", "b": b"new"}, 5)
    assert not store.write_documents({"a": b"old"}, 4)
    assert store.write_documents({"b": None}, 5)
    assert store.read_documents("b", "a") == [None, b"new"]


def test_models_are_limited_in_number_and_name(bench, monkeypatch):
    monkeypatch.setattr(limits, "MODELS", 2)
    with pytest.raises(TooLarge):
        bench.catalogue.put("third", ModelSettings(labels=[0, 1]))
    with pytest.raises(BadValue, match="letters"):
        bench.catalogue.put("a}b", ModelSettings(labels=[0, 1]))
    bench.put(seed=1)


def test_a_store_of_a_later_format_is_refused_and_left_alone(bench):
    bench.client.set(keys.FORMAT, codec.FORMAT_VERSION + 1)
    with pytest.raises(UnreadableData, match="Upgrade"):
        prepare_store(bench.catalogue, {"labels": ["a", "b"]})
    assert int(bench.client.get(keys.FORMAT)) == codec.FORMAT_VERSION + 1
    assert bench.state("default").settings.labels == [0, 1]


def test_starting_again_with_the_same_flags_does_not_undo_a_put(bench):
    prepare_store(bench.catalogue, {"labels": ["a", "b"]})
    bench.catalogue.put("default", ModelSettings(labels=["a", "b", "c"], seed=7))
    for wanted in ({"labels": ["a", "b"]}, {}):
        prepare_store(bench.catalogue, wanted)
        assert bench.state("default").settings == ModelSettings(labels=["a", "b", "c"], seed=7)
    prepare_store(bench.catalogue, {"labels": ["x", "y"]})
    assert (bench.state("default").settings.labels, bench.state("default").settings.seed) == (["x", "y"], 7)


@pytest.mark.parametrize(
    ("option", "value"),
    [("appendonly", "no"), ("appendfsync", "everysec"), ("maxmemory-policy", "allkeys-lru")],
)
def test_a_redis_that_could_lose_data_is_told_its_mend(cluster, option, value):
    client = cluster.redis.client
    assert server.durability_warnings(server.information(client)) == []
    client.config_set(option, value)
    (warning,) = server.durability_warnings(server.information(client))
    assert f"Set `{option} " in warning
