import gzip
import json
import tarfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from service.features.values import parse_context
from service.learners.learner import Learner
from service.store.export_format import LINE
from tests.fixtures.write import MODEL, OPEN
from tests.harness import multigroup, serve, wait_until
from tests.traffic import batch, counts, customers, play, policy_of

FIXTURES = Path(__file__).parents[1] / "fixtures"


@contextmanager
def serving(kept, folder):
    """A service on a kept store, with the kept export imported beside it as `copy`."""
    with tarfile.open(kept / "store.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder / "data")
    with serve(folder) as server:
        result = multigroup(
            "import", kept / "export.jsonl.gz", "--model", "copy", "--data-dir", folder / "data"
        )
        assert result.returncode == 0, result.stderr
        yield server.client


@pytest.mark.parametrize("kept", sorted(FIXTURES.glob("format-?")), ids=lambda kept: kept.name)
def test_a_store_and_an_export_of_every_format_are_served_and_go_on_learning(tmp_path, kept):
    expected = json.loads((kept / "expected.json").read_text())
    with serving(kept, tmp_path) as client:
        for model in (MODEL, "copy"):
            assert counts(client, model) == expected["counts"]
            forecasts = [forecast["1"] for forecast, _, _ in policy_of(client, model)]
            assert forecasts == pytest.approx(expected["forecasts"], abs=1e-6)
            assert batch(client, "/predict/batch", model, [OPEN]) == [expected["answer"]]
            batch(client, "/feedback/batch", model, [{"id": OPEN["id"], "label": 1}])
            assert play(client, model, customers(99))[-1]["learned"]
            wait_until(lambda model=model: client.get(f"/regret?model={model}").json()["rounds"] == 260)
        assert client.get("/status").json()["problems"] == []


def test_what_format_1_learned_of_dates_and_spellings_is_kept(tmp_path):
    kept = FIXTURES / "format-1-spellings"
    expected = json.loads((kept / "expected.json").read_text())
    with serving(kept, tmp_path) as client:
        for model in (MODEL, "copy"):
            # The same as before the upgrade, whatever the learner has done since.
            assert batch(client, "/predict/batch", model, expected["requests"]) == expected["answers"]
            asked = [{"context": request["context"]} for request in expected["requests"]]
            answers = batch(client, "/predict/batch", model, asked)
            assert [a["action"] for a in answers] == [a["action"] for a in expected["answers"]]
            for where, rounds in expected["groups"]:
                assert (
                    client.post("/regret/query", json={"model": model, "where": where}).json()["rounds"]
                    == rounds
                )
            described = client.get(f"/models/{model}").json()
            assert [name for name, feature in described["features"].items() if feature.get("exact")] == [
                "code"
            ]
            north = asked[0]["context"] | {"region": "North"}
            both = [{"context": north}, {"context": north | {"region": " NORTH"}}]

            def reads_them_alike(model=model, both=both):
                first, second = batch(client, "/predict/batch", model, both)
                return first["probabilities"] == second["probabilities"]

            wait_until(reads_them_alike)


def test_a_format_1_snapshot_forecasts_exactly_what_it_did():
    kept = FIXTURES / "format-1-spellings"
    expected = json.loads((kept / "expected.json").read_text())
    with gzip.open(kept / "export.jsonl.gz") as lines:
        snapshot = next(line for line in map(LINE.validate_json, lines) if line.kind == "snapshot")
    learner = Learner.restore(Learner.restore(snapshot.learner).snapshot())
    contexts = [parse_context(request["context"]) for request in expected["requests"]]
    forecasts = learner.policy.decide(contexts, [None] * len(contexts)).forecast[:, 1]
    assert forecasts == pytest.approx(
        [answer["probabilities"]["1"] for answer in expected["answers"]], abs=1e-9
    )
