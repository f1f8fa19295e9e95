import gzip
import json
import tarfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from unittest.mock import patch

import pytest

from service.features.values import parse_context
from service.learners.learner import Learner
from service.store import keys
from service.store.catalogue import Catalogue
from service.store.connection import connect
from service.store.errors import Unavailable
from service.store.export_format import LINE
from service.store.exporting import export_lines
from service.store.migration import bring_up_to_date
from tests.fixtures.payments import PAYMENTS, payments_state
from tests.fixtures.write import MODEL, NUMBERS, OPEN, numbers_state
from tests.harness import Cluster, multigroup, serve, wait_until
from tests.traffic import batch, counts, customers, play, policy_of

FIXTURES = Path(__file__).parents[1] / "fixtures"


def unpack(kept, folder):
    with tarfile.open(kept / "store.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)


@contextmanager
def serving(kept, folder):
    """A service on a kept store, with the kept export imported beside it as `copy`."""
    unpack(kept, folder / "data")
    with serve(folder) as server:
        result = multigroup(
            "import", kept / "export.jsonl.gz", "--model", "copy", "--data-dir", folder / "data"
        )
        assert result.returncode == 0, result.stderr
        yield server.client


def assert_only_the_last_rounds_have_a_forecast(folder, model, new):
    """Format 1 kept none, and its rounds are given none."""
    exported = multigroup("export", "-", "--model", model, "--data-dir", folder / "data").stdout
    rounds = [line for line in map(json.loads, exported.splitlines()) if line["kind"] == "round"]
    assert {line["forecast"] for line in rounds[:-new]} == {None}
    assert [len(line["forecast"]) for line in rounds[-new:]] == [2] * new


def assert_the_payments_are_whole(client, kept, folder, expected):
    export, data = kept / "payments.jsonl.gz", folder / "data"
    assert multigroup("import", export, "--model", "payments-copy", "--data-dir", data).returncode == 0
    assert {item["state"] for item in expected["decisions"]} == {"open", "labelled", "defaulted", "censored"}
    for model in (PAYMENTS, "payments-copy"):
        assert payments_state(client, model) == expected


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
            if kept.name == "format-1":
                assert_only_the_last_rounds_have_a_forecast(tmp_path, model, 99)
        if kept.name != "format-1":
            unhandled = {"feature": None, "acknowledged": False, "muted": False, "note": None}
            incidents = [
                {"cases": item["rounds"], "baseline_failing": None} | unhandled | item
                for item in expected["numbers"]["incidents"]
            ]
            assert numbers_state(client) == expected["numbers"] | {"incidents": incidents}
            assert expected["numbers"]["incidents"]
            (answer,) = batch(client, "/predict/batch", NUMBERS, [{"context": {}, "baseline": 4}])
            labelled = batch(client, "/feedback/batch?wait=true", NUMBERS, [{"id": answer["id"], "label": 5}])
            assert labelled[0]["learned"]
        if "payments" in expected:
            assert_the_payments_are_whole(client, kept, tmp_path, expected["payments"])
        assert client.get("/status").json()["problems"] == []


@pytest.mark.long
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


@pytest.mark.parametrize(("kept", "step"), [("format-1-spellings", 4), ("format-2", 9)])
def test_a_migration_that_stops_halfway_is_finished_by_the_next(tmp_path, monkeypatch, kept, step):
    monkeypatch.setattr("service.store.migration._SILENT_SECONDS", 0.05)
    monkeypatch.setattr("service.store.exporting._SNAPSHOT_SECONDS", 0)

    def migrated(commands):
        """The store's models and format, after a migration that lost Redis at one of its commands."""
        folder = tmp_path / str(commands)
        unpack(FIXTURES / kept, folder)
        with Cluster(folder) as cluster, connect(cluster.redis.url) as client:
            left, send, stopped = iter(range(commands)), client.execute_command, False

            def sending(*command, **options):
                if next(left, None) is None:
                    raise ConnectionError
                return send(*command, **options)

            try:
                with patch.object(client, "execute_command", sending):
                    bring_up_to_date(Catalogue(client))
            except Unavailable:
                stopped = True
            bring_up_to_date(catalogue := Catalogue(client))
            states = catalogue.states()
            logs = [list(map(repr, export_lines(catalogue.store(state))))[1:] for state in states]
            assert not client.keys("*:garbage") and not client.keys("*}:ids")
            return stopped, (client.get(keys.FORMAT), [(s.settings, s.pending) for s in states], logs)

    _, whole = migrated(10**6)
    assert whole[0] == b"3" and any(whole[2])
    for commands in count(0, step):
        stopped, found = migrated(commands)
        assert found == whole
        if not stopped:
            break
    assert commands > 5
