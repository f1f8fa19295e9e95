import pytest

from multigroup import BatchError, Client, Unavailable, batches
from service.common import limits
from tests.client.mock import forward, problem


def test_the_limits_are_the_services():
    for name in "BATCH_ITEMS", "BODY_BYTES", "BODY_BRACKETS":
        assert getattr(batches, name) == getattr(limits, name)


def test_a_long_batch_keeps_its_order_and_its_refusals(client):
    contexts = [{"a": float("inf") if at in (3, 10_001) else at % 5} for at in range(10_003)]
    with pytest.raises(BatchError, match=r"2 of 10,003 .* item 3: 422") as caught:
        client.predict_batch(iter(contexts), ids=range(10_003))
    error = caught.value
    assert {at: problem["field"] for at, problem in error.refused.items()} == {
        3: "context.a",
        10_001: "context.a",
    }
    assert [item.get("id") for item in error.items[-4:]] == ["9999", "10000", None, "10002"]
    assert client.get_model()["predicted"] == 10_001


@pytest.mark.parametrize(
    ("text", "count"), [("é" * 10_000, 900), ("[" * 10_000, 110)], ids=["bytes", "brackets"]
)
def test_a_large_batch_is_cut_before_the_service_would_refuse_it(mock, service, client, text, count):
    client.put_model(labels=[0, 1], features={"text": {"role": "ignore"}})
    proxy = mock(lambda request: forward(service, request))
    with Client(proxy.url, model=client.model) as through:
        assert len(through.predict_batch([{"text": text}] * count)["items"]) == count
    assert len(proxy.requests) == 2


def test_an_item_that_fits_no_body_spoils_no_other(client):
    with pytest.raises(BatchError) as caught:
        client.learn([{"a": 1}, {"a": "x" * limits.BODY_BYTES}, {"a": 2}], [0, 0, 1])
    assert {at: problem["status"] for at, problem in caught.value.refused.items()} == {1: 413}
    assert client.get_model()["labelled"] == 2


def test_a_proxys_lower_limit_is_found(mock, service, client):
    proxy = mock(lambda request: (413, "Too large") if len(request.body) > 500 else forward(service, request))
    contexts = [{"a": "x" * (600 if at == 11 else 1)} for at in range(30)]
    with Client(proxy.url, model=client.model) as through, pytest.raises(BatchError) as caught:
        through.predict_batch(contexts)
    assert list(caught.value.refused) == [11]
    assert client.get_model()["predicted"] == 29


def test_an_interrupted_batch_can_be_finished(connect, mock, service, client, monkeypatch):
    def fail_after_storing(request):
        answer = forward(service, request)
        return problem(504) if request.number else answer

    monkeypatch.setattr(batches, "BATCH_ITEMS", 2)
    failing = connect(mock(fail_after_storing).url, model=client.model, retry_for=0)
    with pytest.raises(Unavailable) as caught:
        failing.learn([{"a": at} for at in range(5)], [0, "bad", 1, 1, 0])
    assert (len(caught.value.items), list(caught.value.refused)) == (2, [1])
    rest = client.learn(caught.value.unanswered)["items"]
    assert [receipt["status"] for receipt in rest] == ["duplicate", "duplicate", "recorded"]


def test_an_empty_batch_sends_nothing(mock):
    server = mock(lambda _: problem(500))
    with Client(server.url) as client:
        assert client.predict_batch([]) == {"items": [], "refused": 0}
        assert client.learn([]) == client.feedback_batch([]) == {"items": [], "refused": 0, "learned": True}
    assert server.requests == []
