"""The paper's algorithms behind a real service."""

import numpy as np
import pytest

from service.learners.learner import Learner
from tests.learners.streams import CONTEXTS, decide, play, settings, stream


def create(service, name, model):
    service.client.put(f"/models/{name}", json=model.model_dump(mode="json")).raise_for_status()


@pytest.mark.parametrize("algorithm", ["ftpl", "gftpl", "list_update", "amf"])
def test_a_refresh_each_round_with_waiting_is_the_papers_protocol(service, model_name, algorithm):
    """Each answer is that of a learner here which calls its oracle on all earlier rounds, and then plays."""
    model = settings(algorithm, refresh_every=1, oracle_calls=4)
    create(service, model_name, model)
    reference, mixes = Learner(model), set()
    for t, round_ in enumerate(stream(20)):
        answer = service.client.post("/predict", json={"model": model_name, "context": round_.context}).json()
        mix = [answer["action_probabilities"][label] for label in "01"]
        assert answer["version"] == t
        np.testing.assert_allclose(mix, decide(reference.policy, [round_.context]).mix[0], atol=1e-5)
        feedback = {"model": model_name, "id": answer["id"], "label": round_.label}
        assert service.client.post("/feedback?wait=true", json=feedback).json()["learned"]
        play(reference, [round_._replace(action=answer["action"])])
        mixes.add(tuple(mix))
    assert len(mixes) > 1


def test_gftpl_refuses_a_context_outside_its_set(service, model_name):
    create(service, model_name, settings("gftpl"))
    outsider = {**CONTEXTS[0], "channel": "mars"}
    refusal = service.client.post("/predict", json={"model": model_name, "context": outsider})
    assert refusal.status_code == 422
    assert "algorithm_options.contexts" in refusal.json()["detail"]
    assert service.client.post("/predict", json={"model": model_name, "context": CONTEXTS[0]}).is_success


def test_classes_that_the_data_makes_too_large_are_refused_until_the_settings_change(service, model_name):
    create(service, model_name, settings("amf", refresh_every=30))
    items = [
        {"context": {f"f{j}": f"v{(row + j) % 10}" for j in range(20)}, "label": row % 2} for row in range(30)
    ]
    query = {"model": model_name, "context": items[0]["context"]}
    pending = service.client.post("/predict", json=query).json()["id"]
    service.client.post("/learn?wait=true", json={"model": model_name, "items": items}).raise_for_status()

    refusal = service.client.post("/predict", json=query)
    assert refusal.status_code == 422
    assert "pairs" in refusal.json()["detail"]
    assert "`ftpl`" in refusal.json()["detail"]

    feedback = {"model": model_name, "id": pending, "label": 1}
    assert service.client.post("/feedback?wait=true", json=feedback).json()["learned"]
    create(service, model_name, settings("ftpl"))
    assert service.client.post("/predict", json=query).is_success
    assert service.client.get(f"/models/{model_name}").json()["learned"] == 31
