"""The paper's algorithms against plain statements of them, and their refusals."""

import json
from itertools import product
from math import exp

import numpy as np
import pytest
from pydantic import ValidationError

from oracles.groups.registry import GROUP_CLASSES
from oracles.hypotheses.registry import HYPOTHESIS_CLASSES
from oracles.search.registry import ORACLES
from service.common.errors import BadValue
from service.learners.learner import Learner
from service.learners.policy import Policy
from service.model import window
from service.model.rounds import Round
from tests.learners.streams import CONTEXTS, VALUES, decide, error, play, refresh, settings, stream, trained

ENUMERATING = ["amf", "sleeping_experts", "per_group"]
SINGLES = [(feature, value) for feature, values in VALUES.items() for value in values]
DECLARED = [{"where": [{"feature": feature, "op": "==", "value": value}]} for feature, value in SINGLES]
WIDE = [{f"f{j}": f"v{(row * (j + 1)) % 11}" for j in range(20)} for row in range(11)]


def exponential(regret, stakes):
    return exp(0.3 * regret)


def ada_normal(regret, stakes):
    return exp(max(regret + 1, 0) ** 2 / (3 * stakes + 3)) - exp(max(regret - 1, 0) ** 2 / (3 * stakes + 3))


@pytest.mark.parametrize(("algorithm", "weight"), [("amf", exponential), ("sleeping_experts", ada_normal)])
def test_the_mix_is_the_weighted_vote_of_the_pairs_that_are_awake(algorithm, weight):
    model = settings(
        algorithm, options={"eta": 0.3}, groups=DECLARED, group_class="declared", hypotheses="constants"
    )
    learner, records = Learner(model), dict.fromkeys(product([None, *SINGLES], (0, 1)), (0, 0))
    for round_ in stream(150):
        awake = [(group, h) for group, h in records if group is None or group in round_.context.items()]
        votes = np.bincount([h for _, h in awake], [weight(*records[pair]) for pair in awake])
        np.testing.assert_allclose(decide(learner.policy, [round_.context]).mix[0], votes / votes.sum())
        (action,) = play(learner, [round_])
        for group, h in awake:
            regret = (action != round_.label) - (h != round_.label)
            records[group, h] = records[group, h][0] + regret, records[group, h][1] + abs(regret)


@pytest.mark.parametrize("algorithm", ["amf", "sleeping_experts"])
def test_a_pair_that_is_listed_late_has_the_record_it_would_have_had(algorithm):
    rounds = [r._replace(action=0) for r in sorted(stream(200), key=lambda r: r.context["channel"])]
    early = trained(settings(algorithm, options={"contexts": CONTEXTS}), rounds)
    late = trained(settings(algorithm), rounds)
    np.testing.assert_allclose(decide(late.policy).mix, decide(early.policy).mix)


@pytest.mark.parametrize("algorithm", ["ftpl", "gftpl", *ENUMERATING])
def test_regret_stays_small_against_an_opponent_in_one_group(algorithm):
    """On the phone the label is the one that the learner is less likely to play."""
    options = {"combine": "draw"}
    model = settings(algorithm, options=options, groups=DECLARED[:3], group_class="declared", refresh_every=2)
    learner, losses, ones = Learner(model.model_copy(update={"oracle_calls": 4})), [], []
    for round_ in stream(400):
        if round_.context["channel"] == "phone":
            mix = decide(learner.policy, [round_.context]).mix[0]
            round_ = round_._replace(label=int(mix.argmin()))
            losses.append(1 - mix[round_.label])
            ones.append(round_.label)
        play(learner, [round_])
    assert sum(losses) - min(sum(ones), len(ones) - sum(ones)) < 4 * np.sqrt(len(ones))


def test_the_leader_is_judged_against_the_logged_actions():
    rounds = [r._replace(action=r.label ^ (r.context["region"] == "south")) for r in stream(200, noise=0)]
    learner = Learner(settings("ftpl", options={"eta": 0}, oracle="exact", hypotheses="constants"))
    learner.learn([r._replace(label=1, action=int(r.action == r.label)) for r in rounds])
    refresh(learner)
    (leader,) = learner.policy.corrections()
    assert leader["rule"] == "always 1"
    assert leader["regret"] == sum(r.context["region"] == "south" for r in rounds)


def test_gftpl_remembers_rounds_that_the_history_has_dropped(monkeypatch):
    monkeypatch.setattr(window, "MOST_ROUNDS", 10)
    learner = Learner(settings("gftpl", group_class="declared"))
    learner.learn([r._replace(label=1, action=0) for r in stream(500)])
    learner.reconfigure(settings("gftpl", [*CONTEXTS, {}], group_class="declared"))
    refresh(learner)
    assert len(learner.history) == 10
    assert learner.policy.corrections()[0]["regret"] == 500


def test_list_update_adds_only_pairs_that_gain_more_than_the_threshold():
    rounds = stream(600)
    assert trained(settings("list_update", options={"threshold": 0.5}), rounds).policy.corrections() == []
    (correction,) = trained(settings("list_update", options={"threshold": 0.1}), rounds).policy.corrections()
    assert correction["name"] == "channel = phone"


@pytest.mark.parametrize("hallucinations", ["gaussian", "poisson"])
@pytest.mark.parametrize("base_measure", ["history", "independent"])
def test_ftpl_learns_three_actions_with_any_noise(hallucinations, base_measure):
    def truth(context):
        return VALUES["channel"].index(context["channel"])

    options = {"hallucinations": hallucinations, "base_measure": base_measure}
    model = settings("ftpl", options=options, labels=["a", "b", "c"], oracle_calls=4)
    assert (
        error(trained(model, [r._replace(label=truth(r.context)) for r in stream(300)]).policy, truth=truth)
        < 0.2
    )


@pytest.mark.parametrize("algorithm", ["guarded", "ftpl"])
@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("group_class", GROUP_CLASSES)
@pytest.mark.parametrize("hypotheses", HYPOTHESIS_CLASSES)
def test_every_combination_is_served_or_refused_at_once(algorithm, oracle, group_class, hypotheses):
    classes = {"oracle": oracle, "group_class": group_class, "hypotheses": hypotheses}
    model = settings(algorithm, groups=DECLARED, oracle_calls=3, refresh_every=100, **classes)
    if oracle == "exact" and (group_class == "linear_thresholds" or hypotheses in ("trees", "linear")):
        with pytest.raises(BadValue, match=r"infinite.*`alternating`"):
            Learner(model)
        return
    learner = trained(
        model, [r._replace(label=int(r.context["plan"] == "paid"), action=0) for r in stream(200)]
    )
    served = Policy.load(*learner.publish()[1:3])
    np.testing.assert_allclose(decide(served).mix, decide(learner.policy).mix)
    assert decide(served, [context for context in CONTEXTS if context["plan"] == "paid"]).mix[
        :, 1
    ].mean() > 0.4 or (oracle, hypotheses) == ("ternary", "constants")


@pytest.mark.parametrize("algorithm", ENUMERATING)
def test_classes_known_to_be_too_large_are_refused_with_their_size(algorithm):
    groups = 1 + 19 * 22 + 171 * 22**2 + 19 * 55  # one of the twenty features never varies
    with pytest.raises(BadValue, match=rf"{groups:,} groups.*Use `guarded` or `ftpl`"):
        Learner(settings(algorithm, options={"contexts": WIDE}))
    with pytest.raises(BadValue, match="G is infinite"):
        Learner(settings(algorithm, group_class="linear_thresholds"))


@pytest.mark.parametrize(
    ("algorithm", "oracle"), [*((name, None) for name in ENUMERATING), ("ftpl", "exact")]
)
def test_classes_that_the_data_makes_too_large_refuse_contexts_but_lose_no_label(algorithm, oracle):
    learner = trained(settings(algorithm, oracle=oracle), [Round(c, at % 2) for at, c in enumerate(WIDE)] * 6)
    for policy in (Policy.load(*learner.publish()[1:3]), Learner.restore(learner.snapshot()).policy):
        with pytest.raises(BadValue, match=r"[\d,]{6,} groups"):
            policy.check(WIDE[0])
    learner.reconfigure(settings(algorithm, oracle=oracle, group_features=["f0"]))
    refresh(learner)
    learner.policy.check(WIDE[0])
    assert len(learner.history) == 66


@pytest.mark.parametrize("algorithm", ENUMERATING)
def test_a_column_of_ids_adds_nothing_to_the_listing(algorithm):
    rounds = stream(150)
    with_ids = [r._replace(context={**r.context, "id": f"user-{at}"}) for at, r in enumerate(rounds)]
    assert "user-" not in str(trained(settings(algorithm), with_ids).policy.structure())


def test_gftpl_knows_its_contexts_however_they_are_spelled():
    policy = Learner(settings("gftpl", [{"a": "42", "b": {"c": True}, "d": None}])).policy
    policy.check({"b.c": "true", "a": 42.0})
    for outsider in ({"a": 42.0}, {"a": 42.0, "b.c": "true", "d": 1.0}):
        with pytest.raises(BadValue, match="not one of the 1 that gftpl was given"):
            policy.check(outsider)
    with pytest.raises(BadValue, match="must know every context"):
        Learner(settings("gftpl", []))


@pytest.mark.parametrize(
    "options",
    [
        {"n": 10**9},
        {"conditions": 30},
        {"sigma": 0},
        {"contexts": [{"a": [0.5]}]},
        {"contexts": [{f"f{at}": 1} for at in range(900)]},
        {"matrix": [[{"context": {}, "action": 0, "label": 0}] * 30_000]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_options_are_bounded(options):
    with pytest.raises(ValidationError):
        settings("ftpl", options=options)


@pytest.mark.parametrize("algorithm", ["guarded", "ftpl", "per_group"])
def test_the_operators_estimator_is_a_class_of_hypotheses(algorithm, monkeypatch):
    entry = {"class": "sklearn.tree.DecisionTreeClassifier", "max_depth": 3}
    monkeypatch.setenv("MULTIGROUP_ESTIMATORS", json.dumps({"mine": entry}))
    model = settings(algorithm, hypotheses="mine", groups=DECLARED, group_class="declared", refresh_every=100)
    published = trained(model, stream(300)).publish()
    policy = Policy.load(published.structure, published.weights)
    assert "'ensemble'" in str(policy.structure())
    assert error(policy) < 0.2


@pytest.mark.parametrize(
    ("variable", "name", "message"),
    [
        ("", "sklearn.tree.DecisionTreeClassifier", "There is no hypotheses called"),
        ('{"mine": {"class": "sklearn.svm.SVR"}}', "yours", "Choose from: .*linear, mine"),
        ('{"mine": {"class": "sklearn.svm.SVR"}}', "mine", "no `coef_`"),
        ('{"mine": {"class": "sklearn.Nothing"}}', "mine", "'mine'.*cannot be used"),
        ("mine=forest", "mine", "must be JSON such as"),
    ],
)
def test_an_estimator_that_is_not_on_offer_or_not_usable_is_refused(variable, name, message, monkeypatch):
    monkeypatch.setenv("MULTIGROUP_ESTIMATORS", variable)
    with pytest.raises(BadValue, match=message):
        Learner(settings("ftpl", hypotheses=name))
