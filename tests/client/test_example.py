import runpy
import socket
import time
from pathlib import Path

import pytest

from tests.harness import free_port

EXAMPLE = Path(__file__).parents[2] / "client" / "examples" / "sklearn_fallback.py"


@pytest.fixture
def main(monkeypatch):
    monkeypatch.delenv("MULTIGROUP_API_KEY", raising=False)
    return runpy.run_path(str(EXAMPLE))["main"]


def test_the_service_decides_and_gets_the_labels(main, service, capsys):
    try:
        main(service.url)
        counts = service.client.get("/models/sklearn-example").json()
    finally:
        service.client.delete("/models/sklearn-example")
    # On a busy machine an answer may be late, and the local model then decides the rest.
    assert counts["predicted"] >= int(capsys.readouterr().out.split()[0]) > 0
    assert counts["labelled"] == 50


@pytest.mark.parametrize("hangs", [False, True])
def test_the_local_model_decides_promptly_while_the_service_is_away(main, capsys, hangs):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        began = time.monotonic()
        main(f"http://127.0.0.1:{silent.getsockname()[1] if hangs else free_port()}")
    assert time.monotonic() - began < 8  # a timeout for each decision would take 25
    assert "0 decisions by the service, 50 by the local model" in capsys.readouterr().out
