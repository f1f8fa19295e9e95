import logging
import traceback
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from multigroup import Client, MultigroupError, Refused, Unavailable
from tests.client.mock import forward, problem
from tests.harness import free_port


def test_nothing_counts_twice_when_every_first_answer_is_lost(connect, mock, service, client):
    def lose_every_other(request):
        answer = forward(service, request)
        return answer if request.number % 2 else None

    lossy = connect(mock(lose_every_other).url, model=client.model)
    assert lossy.feedback(lossy.predict({"a": 1})["id"], 1)["status"] == "duplicate"
    lossy.predict_batch([{"a": 1}, {"a": 1}])
    lossy.learn([{"a": 1}, {"a": 1}], [0, 0])
    counts = client.get_model()
    assert (counts["predicted"], counts["labelled"]) == (3, 3)
    assert lossy.delete_model() is None


def test_retry_after_is_waited_for(connect, mock):
    server = mock(lambda request: (200, {"action": 1}) if request.number else problem(503, 1))
    assert connect(server.url).predict({})["action"] == 1
    first, second = server.requests
    assert second.time - first.time >= 1
    assert first.body == second.body


@pytest.mark.parametrize("as_date", [False, True])
def test_a_retry_after_beyond_the_clients_patience_raises_at_once(mock, as_date):
    header = format_datetime(datetime.now(UTC) + timedelta(hours=1), usegmt=True) if as_date else 3600
    server = mock(lambda _: problem(429, header))
    with Client(server.url) as client, pytest.raises(Unavailable) as caught:
        client.status()
    assert caught.value.retry_after == pytest.approx(3600, abs=60)
    assert len(server.requests) == 1


def test_retries_end(mock):
    server = mock(lambda _: (502, "<h1>Bad Gateway</h1>", {"Retry-After": "soon"}))
    with Client(server.url, retry_for=0.3) as client, pytest.raises(Unavailable, match="502"):
        client.status()
    assert 2 <= len(server.requests) <= 5


@pytest.mark.parametrize(
    ("reply", "kind"),
    [
        (problem(401), Refused),
        (problem(500), Unavailable),
        ((404, {"detail": "Not Found"}), MultigroupError),
        ((200, "<html>"), MultigroupError),
        ((307, "", {"Location": "/elsewhere"}), MultigroupError),
    ],
)
def test_a_failure_that_will_not_pass_is_not_retried(mock, reply, kind):
    server = mock(lambda _: reply)
    with Client(server.url) as client, pytest.raises(MultigroupError) as caught:
        client.predict({})
    assert (type(caught.value), caught.value.status, len(server.requests)) == (kind, reply[0], 1)
    assert caught.value.unanswered == [server.requests[0].json]


def test_a_key_is_sent_and_no_secret_is_shown(mock, caplog):
    caplog.set_level(logging.DEBUG)
    secret, server = "sésame", mock(lambda _: problem(401))
    away = f"127.0.0.1:{free_port()}"
    shown = []
    for url, key in (server.url, f"{secret}\n"), (away, secret), (f"http://me:{secret}@{away}", None):
        with Client(url, key, retry_for=0) as client, pytest.raises(MultigroupError) as caught:
            client.status()
        shown += [repr(client), *traceback.format_exception(caught.value)]
    with pytest.raises(ValueError, match="control character") as caught:
        Client(server.url, f"{secret}\nmore")
    assert server.requests[0].headers["Authorization"].encode("latin-1") == f"Bearer {secret}".encode()
    assert "same" not in "".join([*shown, str(caught.value), caplog.text])


@pytest.mark.parametrize("url", ["", "ftp://localhost", "http://", "http://localhost:port", "localhost?a=1"])
def test_a_bad_address_is_refused(url):
    with pytest.raises(ValueError, match="address"):
        Client(url)
