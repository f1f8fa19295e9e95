import threading

from service.runtime import learning
from service.runtime.schedule import Schedule
from tests.harness import wait_for_roles, wait_until
from tests.traffic import counts, customers, play


def test_an_awaited_model_goes_first_but_leaves_the_others_some_turns():
    schedule, turns = Schedule(), []
    schedule.follow({f"m{n}" for n in range(100)})
    for _ in range(10):
        schedule.wake("awaited", 2)
        name, _ = schedule.next()
        schedule.put_off(name, 60)
        turns.append(name)
    assert turns.count("awaited") == 8


def test_idle_models_lose_their_learner_until_they_need_it_and_a_probe_reads_only_a_few(cluster, monkeypatch):
    monkeypatch.setattr(learning, "_KEPT_MODELS", 0)
    monkeypatch.setattr(learning, "_IDLE_SECONDS", 0.2)
    monkeypatch.setattr(learning, "_IDLE_LOOKS", 0.01)  # so that only a wake or a window brings one back
    api, stored, stopping = cluster.start("api"), cluster.redis.client, threading.Event()
    cluster.start("worker")
    learner = threading.Thread(target=learning.LearnerProcess(cluster.redis.url, 5).run, args=(stopping,))
    learner.start()
    try:
        wait_for_roles(api, learners=1, workers=1)
        client = api.client
        for number in range(60):
            client.put(
                f"/models/m{number}",
                json={
                    "labels": [0, 1],
                    "default_label": None if number else 0,
                    "feedback_window": 60 if number else 1,
                },
            )
        for rounds in 20, 40:
            assert play(client, "m1", customers(20))[-1]["learned"]
            wait_until(lambda: not stored.keys("*:lease"))
            assert client.get("/regret?model=m1").json()["as_of_round"] == rounds
        client.post("/predict", json={"model": "m0", "context": {}})
        wait_until(lambda: stored.hget("multigroup:{m0}:state", "learned") == b"1")
        assert counts(client, "m0")["labelled"] == 1
    finally:
        stopping.set()
        learner.join()
    stored.config_resetstat()
    assert client.get("/health/ready").status_code == 200
    assert stored.info("commandstats")["cmdstat_hgetall"]["calls"] < 30
