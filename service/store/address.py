"""A Redis URL, read once for every client: the store's, the broker's and the sentinels'."""

import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from difflib import get_close_matches
from math import inf
from pathlib import Path
from typing import Any, Literal
from urllib.parse import parse_qsl, unquote, urlsplit

from service.common.errors import BadValue

Kind = Literal["single", "unix", "sentinel", "cluster"]

_KINDS: dict[str, Kind] = {"": "single", "sentinel": "sentinel", "cluster": "cluster"}
_UNIX: dict[str, Kind] = {"": "unix"}
_FORMS = (
    "redis://:password@host:6379/0, unix:///path, redis+sentinel://h1:26379,h2:26379/NAME or "
    "redis+cluster://h1:6379, with rediss for TLS"
)


def _number(kind: type, least: float) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        if not least <= (number := kind(text)) < inf:
            raise ValueError
        return number

    return read


def _truth(text: str) -> bool:
    return ["false", "no", "n", "f", "0", "true", "yes", "y", "t", "1"].index(text.lower()) >= 5


def _path(text: str) -> str:
    Path(text).stat()
    return text


def _verification(text: str) -> str:
    return {"none": "none", "optional": "optional", "required": "required"}[
        text.lower().removeprefix("cert_")
    ]


def _tls_version(text: str) -> ssl.TLSVersion:
    if text.isdigit():
        return ssl.TLSVersion(int(text))
    return ssl.TLSVersion["TLSv" + text.lower().removeprefix("tlsv").replace(".", "_")]


_OPTIONS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["username", "password", "sentinel_username", "sentinel_password", "client_name"], str),
    **dict.fromkeys(["socket_timeout", "socket_connect_timeout", "timeout"], _number(float, 0.001)),
    **dict.fromkeys(["socket_keepalive", "ssl_check_hostname", "retry_on_timeout"], _truth),
    **dict.fromkeys(["ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile"], _path),
    **dict.fromkeys(["ssl_password", "ssl_ca_data", "ssl_ciphers"], str),
    **dict.fromkeys(["max_connections", "socket_read_size"], _number(int, 4)),
    "db": _number(int, 0),
    "health_check_interval": _number(float, 0),
    "protocol": lambda text: {"2": 2, "3": 3}[text],
    "ssl_cert_reqs": _verification,
    "ssl_min_version": _tls_version,
}
_UNUSED = {
    "protocol": "Every Redis also speaks RESP2, which is what is used.",
    "retry_on_timeout": "A command that timed out may have been applied, so none is repeated.",
}


@dataclass(frozen=True, repr=False)
class Address:
    """`options` are keyword arguments of a redis-py connection. They hold the password, so it has no repr."""

    kind: Kind
    nodes: tuple[tuple[str, int], ...]
    path: str = ""
    """The unix socket, or the name by which the sentinels know the primary."""
    tls: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    sentinel_login: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """On the options that have no effect."""
    replicas: int = 0
    """How many must have a write before it is acknowledged."""
    broker: "Address | None" = None
    """Celery's Redis, if that is another."""

    @classmethod
    def of(cls, url: "str | Address", source: str = "redis_url") -> "Address":
        """Raises `BadValue`, without quoting the URL, for one that cannot be used."""
        if isinstance(url, Address):
            return url
        scheme, _, rest = url.strip().partition("://")
        base, _, mode = scheme.lower().partition("+")
        authority = rest.split("/")[0].split("?")[0]
        login, _, hosts = authority.rpartition("@")
        try:
            parts = urlsplit("//host" + rest[len(authority) :])
            kind = {"unix": _UNIX, "redis": _KINDS, "rediss": _KINDS}[base][mode]
            nodes = tuple(_node(host, 26379 if kind == "sentinel" else 6379) for host in hosts.split(","))
            path, options = _path_and_database(kind, unquote(parts.path))
            if parts.fragment or (len(nodes) > 1 and kind in ("single", "unix")):
                raise ValueError
        except (KeyError, ValueError):
            raise BadValue(source, f"It must look like {_FORMS}. Escape a password's /, ? and #.") from None
        options |= {name: _option(name, text, source) for name, text in parse_qsl(parts.query)}
        options |= {
            n: unquote(text)
            for n, text in zip(("username", "password"), login.split(":", 1), strict=False)
            if text
        }
        _check(options, kind, base == "rediss", source)
        if options.get("ssl_cert_reqs") == "none":
            options["ssl_check_hostname"] = False
        given = {name: options.pop(name) for name in _UNUSED if name in options}
        notes = [
            f"The Redis URL's `{n}` has no effect. {_UNUSED[n]}"
            for n, v in given.items()
            if v not in (2, False)
        ]
        sentinel_login = {
            n.removeprefix("sentinel_"): options.pop(n) for n in list(options) if n.startswith("sentinel_")
        }
        return cls(kind, nodes, path, base == "rediss", options, sentinel_login, tuple(notes))

    @property
    def place(self) -> str:
        """Where it is, for a message."""
        return self.path if self.kind == "unix" else ",".join(f"{host}:{port}" for host, port in self.nodes)


def _node(text: str, port: int) -> tuple[str, int]:
    parts = urlsplit("//" + text)
    return unquote(parts.hostname or "localhost"), parts.port or port


def _path_and_database(kind: Kind, path: str) -> tuple[str, dict[str, Any]]:
    name, steps = path, [step for step in path.split("/") if step]
    if kind in ("unix", "sentinel") and not steps:
        raise ValueError
    if kind == "unix":
        return name, {}
    name = steps.pop(0) if kind == "sentinel" else ""
    return name, {"db": _OPTIONS["db"]("/".join(steps))} if steps else {}


def _option(name: str, text: str, source: str) -> Any:
    if name not in _OPTIONS:
        meant = get_close_matches(name, _OPTIONS, n=1)
        mend = f"Did you mean `{meant[0]}`?" if meant else f"The options are {', '.join(sorted(_OPTIONS))}."
        raise BadValue(source, f"The URL has the unknown option {name[:40]!a}. {mend}")
    try:
        return _OPTIONS[name](text)
    except OSError as error:
        raise BadValue(source, f"Cannot read {text}, the URL's `{name}`: {error.strerror}.") from None
    except (KeyError, ValueError):
        raise BadValue(source, f"The URL's `{name}` cannot be {text[:40]!a}.") from None


def _check(options: dict[str, Any], kind: Kind, tls: bool, source: str) -> None:
    for name in options:
        if name.startswith("ssl_") and not tls:
            raise BadValue(source, f"The URL has `{name}` but does not ask for TLS. Begin it with rediss.")
        if name.startswith("sentinel_") and kind != "sentinel":
            raise BadValue(
                source, f"The URL has `{name}` but names no sentinels. Begin it with redis+sentinel."
            )
    if kind == "cluster" and options.pop("db", 0):
        raise BadValue(source, "A Redis Cluster has only the database 0.")
