import ssl

import pytest

from app.config import Config
from service.common.errors import BadValue
from service.store.address import Address


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("redis://host", ("single", (("host", 6379),), "", {})),
        ("redis://:p%40ss@[::1]:7000/2", ("single", (("::1", 7000),), "", {"password": "p@ss", "db": 2})),
        (
            "redis://me:a:b@h/1?db=3&protocol=2",
            ("single", (("h", 6379),), "", {"username": "me", "password": "a:b", "db": 3}),
        ),
        (
            "unix:///run/r.sock?password=x&db=3",
            ("unix", (("localhost", 6379),), "/run/r.sock", {"password": "x", "db": 3}),
        ),
        ("redis+sentinel://a,b:1/main/4", ("sentinel", (("a", 26379), ("b", 1)), "main", {"db": 4})),
        (
            "rediss+cluster://a:1,b:2/0?ssl_min_version=1.3",
            ("cluster", (("a", 1), ("b", 2)), "", {"ssl_min_version": ssl.TLSVersion.TLSv1_3}),
        ),
        (
            "rediss://h?ssl_cert_reqs=CERT_NONE",
            ("single", (("h", 6379),), "", {"ssl_cert_reqs": "none", "ssl_check_hostname": False}),
        ),
    ],
)
def test_a_url_is_read(url, expected):
    address = Address.of(url)
    assert (address.kind, address.nodes, address.path, address.options) == expected


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("redis://:secret@h?sockettimeout=1", "Did you mean `socket_timeout`"),
        ("redis://:secret@h?socket_timeout=soon", "`socket_timeout` cannot be"),
        ("redis://:secret@h?ssl_cert_reqs=none", "Begin it with rediss"),
        ("rediss://:secret@h?ssl_ca_certs=/absent.pem", "Cannot read /absent.pem"),
        ("redis+cluster://:secret@h/3", "only the database 0"),
        ("redis+sentinel://:secret@h", "must look like"),
        ("redis://:secret@a,b", "must look like"),
        ("redis://:secret/more@h", "must look like"),
        ("http://:secret@h", "must look like"),
        ("secret", "must look like"),
    ],
)
def test_a_url_that_cannot_be_used_is_refused_in_one_line_without_its_password(url, words):
    with pytest.raises(BadValue) as refused:
        Address.of(url)
    assert (
        words in str(refused.value) and "secret" not in str(refused.value) and "\n" not in str(refused.value)
    )


def test_an_option_without_effect_is_reported():
    assert "`protocol` has no effect" in Address.of("redis://h?protocol=3").notes[0]


def test_a_cluster_needs_another_redis_as_its_broker():
    with pytest.raises(BadValue, match="Celery cannot use"):
        Config.load(redis_url="redis+cluster://h").redis()
    assert Config.load(redis_url="redis+cluster://h", broker_url="redis://b").redis().broker.place == "b:6379"


def test_the_address_that_kubernetes_puts_in_the_port_variable_is_ignored(monkeypatch):
    monkeypatch.setenv("MULTIGROUP_PORT", "tcp://10.0.0.1:8123")
    assert Config.load().port == 8000
