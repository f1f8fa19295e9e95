"""Default labels and corrections."""

import pytest

from service.runtime.messages import Feedback
from service.store.errors import Conflict, NotFound
from tests.harness import wait_until


def close_windows(rig, **settings):
    """Shorten the window until every id has left it."""
    rig.put(**settings, feedback_window=0.001)
    wait_until(lambda: not rig.store().sweep() and not rig.client.exists(rig.store().keys.arrivals))
    rig.put(**settings)


def correct(rig, identity, label):
    return rig.run(rig.gateway.feedback("m", [Feedback(identity, label, True)]))[0]


def test_events_and_silences_reach_the_log_together_in_the_order_of_their_predictions(rig):
    rig.put(default_label=0)
    for number in range(5):
        rig.predict({"n": number}, number)
    assert rig.feedback(3, 1, wait=True) == {"id": "3", "status": "recorded", "learned": False}
    assert rig.feedback(3, 1)["status"] == "duplicate"
    assert (rig.log(), rig.state().held, rig.state().pending) == ([], 1, 4)
    for _ in range(2):
        close_windows(rig, default_label=0)
    assert [(row.context["n"], row.label) for row in rig.log()] == [(0, 0), (1, 0), (2, 0), (3, 1), (4, 0)]
    state = rig.state()
    assert (state.defaulted, state.served, state.expired, state.held, state.pending) == (4, 5, 0, 0, 0)


def test_a_label_after_the_default_is_told_so_and_can_replace_it(rig):
    rig.put(default_label=0, feedback_window=0.01)
    rig.predict({}, "a")
    wait_until(lambda: rig.run(rig.gateway.get_model("m")).defaulted)
    refusal = rig.feedback("a", 1)
    assert isinstance(refusal, Conflict) and "default label" in str(refusal) and '"replace"' in str(refusal)
    assert rig.feedback("a", 0)["defaulted"] is True
    assert [correct(rig, "a", 1)["status"] for _ in range(2)] == ["corrected", "duplicate"]
    assert ([row.label for row in rig.log()], rig.state().corrected) == ([1], 1)


def test_a_held_label_is_logged_even_if_the_default_is_taken_away(rig):
    rig.put(default_label=0)
    rig.predict({}, "a")
    rig.feedback("a", 1)
    close_windows(rig)
    assert [row.label for row in rig.log()] == [1]


@pytest.mark.parametrize("settings", [{"correction_window": 0}, {"history_limit": 1}])
def test_a_closed_id_is_forgotten_once_it_cannot_be_corrected(rig, settings):
    rig.learn([({}, 0, "old")])
    rig.learn([({}, 0)] * 3)
    close_windows(rig)
    assert correct(rig, "old", 1)["status"] == "corrected"
    rig.put(**settings, feedback_window=0.001)
    rig.catch_up()
    wait_until(lambda: not rig.store().sweep() and not {"ids", "closed"} & set(rig.keys()))
    assert isinstance(correct(rig, "old", 0), NotFound)


def test_later_fits_use_corrected_labels(rig):
    rig.learn([({"side": side}, 0, f"{side}{n}") for n in range(300) for side in "ab"])
    rig.refresh()
    assert rig.predict({"side": "a"})["action"] == 0
    rig.run(rig.gateway.feedback("m", [Feedback(f"a{n}", 1, True) for n in range(300)]))
    rig.refresh()
    assert [rig.predict({"side": side})["action"] for side in "ab"] == [1, 0]
    assert rig.state().labelled == 600
