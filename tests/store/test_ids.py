import asyncio

from service.rounds import Round
from service.runtime.messages import Feedback, Query
from service.store.errors import Conflict, NotFound
from tests.harness import wait_until
from tests.traffic import customers


def test_a_label_joins_its_prediction_in_the_log(bench):
    answer = bench.predict({"age": 31, "home": {"city": "Århus"}}, "a", {"0": 0.25, "1": 0.75})
    bench.feedback("a", 0)
    action = answer["action"]
    assert bench.log() == [Round({"age": 31.0, "home.city": "Århus"}, 0, (0.25, 0.75), action, action)]


def test_history_is_logged_as_never_played_and_without_ignored_features(bench):
    bench.put(features={"secret": {"role": "ignore"}, "sex": {"role": "audit_only"}})
    bench.learn([({"secret": "x", "sex": "f"}, 1)])
    assert bench.log() == [Round({"sex": "f"}, 1, None, None, None)]
    assert (bench.state().labelled, bench.state().served) == (1, 0)


def test_shadow_mode_logs_the_learners_action_beside_the_served_one(bench):
    bench.put(mode="shadow")
    bench.learn([({}, 1, None, 0)] * 300)
    bench.refresh()
    assert bench.predict({}, "a", 0)["action"] == 0
    bench.feedback("a", 1)
    assert bench.log(300) == [Round({}, 1, 0, action=1, served=0)]


def test_labels_may_come_in_any_order(bench):
    for number in range(5):
        bench.predict({"n": number}, number)
    for number in (3, 0, 4, 1):
        bench.feedback(number, number % 2)
    assert [(row.context["n"], row.label) for row in bench.log()] == [(3, 1), (0, 0), (4, 0), (1, 1)]
    assert bench.state().pending == 1


def test_the_first_answer_outlives_its_label_and_later_learning(bench):
    first = bench.predict({"age": 40, "region": "south"}, "a")
    bench.feedback("a", 1)
    bench.learn(customers(200))
    bench.catch_up()
    assert bench.predict({"region": "south", "age": "40"}, "a") == first
    assert bench.state().predicted == 1


def test_an_id_is_used_for_a_prediction_or_for_history_but_not_both(bench):
    bench.predict({"n": 1}, "served")
    bench.learn([({"n": 2}, 1, "given")])
    assert isinstance(bench.learn([({"n": 1}, 1, "served")])[0], Conflict)
    assert isinstance(bench.predict({"n": 2}, "given"), Conflict)
    assert bench.feedback("given", 1)["status"] == "duplicate"
    assert bench.state().labelled == 1


def test_concurrent_requests_share_one_write(bench):
    async def many():
        return await asyncio.gather(*(bench.gateway.predict("m", [Query({"n": n}, n)]) for n in range(50)))

    assert [answer["id"] for (answer,) in bench.run(many())] == [str(n) for n in range(50)]
    assert bench.client.llen(bench.store().keys.arrivals) == 1


def test_ids_leave_nothing_behind_after_the_window_and_only_open_ones_count_as_expired(bench):
    bench.run(bench.gateway.predict("m", [Query({"n": n}, n) for n in range(2_500)]))
    bench.run(bench.gateway.predict("m", [Query({"n": n}, f"é{n}") for n in range(2_500)]))
    bench.run(bench.gateway.feedback("m", [Feedback(n, 1) for n in range(100)]))
    bench.learn([({}, 0, "given")])
    bench.put(feedback_window=0.05)
    wait_until(lambda: not bench.store().sweep() and bench.keys() == ["state", "tail"])
    state = bench.state()
    assert (state.predicted, state.labelled, state.expired, state.pending) == (5_000, 101, 4_900, 0)


def test_an_id_expires_without_a_learner_and_may_then_be_used_again(bench):
    bench.put(feedback_window=0.05)
    bench.predict({"n": 1}, "a")
    wait_until(lambda: not isinstance(bench.predict({"n": 2}, "a"), Conflict))
    assert (bench.state().expired, bench.state().pending) == (1, 1)
    bench.predict({}, "b")
    wait_until(lambda: bench.run(bench.gateway.get_model("m")).pending == 0)
    assert isinstance(bench.feedback("b", 1), NotFound)
    assert bench.state().expired == 3


def test_a_label_is_kept_when_nobody_learns_it_in_time(bench):
    bench.predict({}, "a")
    assert bench.feedback("a", 1, wait=True) == {"id": "a", "status": "recorded", "learned": False}
    bench.catch_up()
    assert bench.feedback("a", 1) == {"id": "a", "status": "duplicate", "learned": True}


def test_a_label_that_was_waited_for_reaches_every_api_process(bench, monkeypatch):
    monkeypatch.setattr("service.runtime.policies.FRESH_SECONDS", 3_600)
    other = bench.another_gateway()
    assert bench.run(other.predict("m", [Query({}, "a")]))[0]["version"] == 0
    bench.feedback("a", 1, wait=True)
    bench.catch_up()
    assert bench.run(other.predict("m", [Query({})]))[0]["version"] == 1
