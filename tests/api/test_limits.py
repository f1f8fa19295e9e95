import json
import socket

import httpx
import pytest

from service.common import limits


def connect(service):
    address = httpx.URL(service.url)
    return socket.create_connection((address.host, address.port), timeout=30)


def nested(depth):
    return 1 if depth == 0 else {"a": nested(depth - 1)}


@pytest.mark.parametrize(
    ("build", "limit", "field"),
    [
        (lambda size: {"context": nested(size)}, limits.NESTING, "context"),
        (lambda size: {"context": {f"f{n}": n for n in range(size)}}, limits.CONTEXT_FEATURES, "context"),
        (lambda size: {"context": {"f" * size: 1}}, limits.NAME_LENGTH, "context"),
        (lambda size: {"context": {"note": "x" * size}}, limits.TEXT_LENGTH, "context.note"),
        (lambda size: {"context": {}, "id": "x" * size}, limits.NAME_LENGTH, "id"),
    ],
    ids=["nesting", "features", "name", "text", "id"],
)
def test_a_prediction_may_reach_each_limit_but_not_pass_it(model, problem, build, limit, field):
    model.ok("/predict", **build(limit))
    assert f"{limit:,}" in problem(model.post("/predict", **build(limit + 1)), 413, field)


def test_a_batch_may_reach_its_limit_but_not_pass_it(model, problem):
    items = [{"context": {}}] * limits.BATCH_ITEMS
    assert model.ok("/predict/batch", items=items)["refused"] == 0
    for path in "/predict/batch", "/feedback/batch", "/learn":
        problem(model.post(path, items=[*items, {}]), 413, "items")
    assert model.counts() == (limits.BATCH_ITEMS, 0)


def test_settings_have_limits(model, problem):
    problem(model.put(labels=list(range(limits.LABELS + 1))), 422, "labels")
    problem(model.put(labels=[0, 1], groups=[{"where": []}] * (limits.DECLARED_GROUPS + 1)), 422, "groups")
    problem(model.put(labels=[0, 1], oracle_calls=limits.ORACLE_CALLS + 1), 422, "oracle_calls")
    problem(model.put(labels=[0, 1], loss=[["x"] * limits.SETTINGS_COMMAS]), 413, "body")


def test_headers_that_do_not_end_are_cut_off(service):
    with connect(service) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nCookie: ".ljust(limits.HEADER_BYTES + 1, b"x"))
        assert connection.recv(12) == b"HTTP/1.1 400"


@pytest.mark.parametrize("body", ['{"context":' * 100_000, '{"items":[%s]}' % ("[]," * 2_000_000)], ids=len)
def test_a_body_that_would_swell_when_parsed_is_refused(model, problem, body):
    problem(model.send("/predict/batch", body), 413, "body")


@pytest.mark.parametrize(("method", "path"), [("POST", "/predict"), ("PUT", "/models/large")])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_long_body_is_refused_before_it_has_ended(service, method, path, chunked):
    size = limits.BODY_BYTES + 1
    framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {size}"
    with connect(service) as connection:
        head = [f"{method} {path} HTTP/1.1", "Host: localhost", "Content-Type: application/json", framing]
        connection.sendall("\r\n".join([*head, "", ""]).encode())
        if chunked:
            connection.sendall(b"%x\r\n%s\r\n" % (size, b" " * size))
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_body_may_reach_its_limit_in_chunks(model, problem):
    body = json.dumps({"model": model.name, "context": {}}).encode().ljust(limits.BODY_BYTES)
    assert model.send("/predict", iter([body[:10], body[10:]])).status_code == 200
    assert "16 MiB" in problem(model.send("/predict", iter([body, b" "])), 413, "body")
