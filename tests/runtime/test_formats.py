import json
import tarfile
from pathlib import Path

import pytest

from service.common.codec import FORMAT_VERSION
from tests.fixtures.write import MODEL, OPEN
from tests.harness import multigroup, serve, wait_until
from tests.traffic import batch, counts, customers, play, policy_of


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_and_an_export_of_every_format_are_served_and_go_on_learning(tmp_path, version):
    kept = Path(__file__).parents[1] / "fixtures" / f"format-{version}"
    expected = json.loads((kept / "expected.json").read_text())
    with tarfile.open(kept / "store.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path / "data")
    with serve(tmp_path) as server:
        client = server.client
        result = multigroup(
            "import", kept / "export.jsonl.gz", "--model", "copy", "--data-dir", tmp_path / "data"
        )
        assert result.returncode == 0, result.stderr
        for model in (MODEL, "copy"):
            assert counts(client, model) == expected["counts"]
            forecasts = [forecast["1"] for forecast, _, _ in policy_of(client, model)]
            assert forecasts == pytest.approx(expected["forecasts"], abs=1e-6)
            assert batch(client, "/predict/batch", model, [OPEN]) == [expected["answer"]]
            batch(client, "/feedback/batch", model, [{"id": OPEN["id"], "label": 1}])
            assert play(client, model, customers(99))[-1]["learned"]
            wait_until(lambda model=model: client.get(f"/regret?model={model}").json()["rounds"] == 260)
        assert client.get("/status").json()["problems"] == []
