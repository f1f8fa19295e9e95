"""Who may call what: API keys, and without them the browser's own word on who is asking."""

import re
from collections.abc import Iterable, Mapping
from hashlib import sha256
from hmac import compare_digest
from typing import Literal, get_args

from starlette.types import Scope

from app.api.problems import Problem

Right = Literal["serve", "read", "admin"]

_EVERY_RIGHT: frozenset[Right] = frozenset(get_args(Right))
_NO_RIGHT: frozenset[Right] = frozenset()
_MAY = {"serve": "predict and send labels", "read": "read reports", "admin": "change models"}

# DNS rebinding needs a name in the public DNS. These cannot be one: an address, a name without a dot
# (localhost, a compose service), and the suffixes that are kept for private networks.
_PRIVATE_HOST = re.compile(r"[0-9.]+|\[[0-9a-f:.]+\]|[^.]*|.*\.(localhost|internal|svc|cluster\.local)")
_PORT = re.compile(r"\.?(:[0-9]*)?$")


class Access:
    """With keys, a request has the rights of its key. Without, it has all, unless another site sent it.

    A browser cannot add a key to a request for another site, as the service allows no origin by CORS.
    """

    def __init__(self, keys: Mapping[Right, Iterable[str]], hosts: Iterable[str]) -> None:
        self._rights: dict[bytes, frozenset[Right]] = {}
        for right, holders in keys.items():
            for key in holders:
                digest = sha256(key.encode()).digest()
                granted = _EVERY_RIGHT if right == "admin" else {right}
                self._rights[digest] = self._rights.get(digest, _NO_RIGHT) | granted
        self._hosts = {_host_name(host) for host in hosts}
        self._last_host = b""

    def rights(self, scope: Scope) -> frozenset[Right]:
        """What a request may do."""
        headers = dict(scope["headers"])
        if self._rights:
            return self._of_key(headers.get(b"authorization", b""))
        self._check_host(headers.get(b"host", b""))
        if b"origin" in headers or b"sec-fetch-site" in headers:
            _check_site(scope["method"], headers)
        return _EVERY_RIGHT

    def _of_key(self, authorization: bytes) -> frozenset[Right]:
        scheme, _, key = authorization.partition(b" ")
        if scheme.lower() != b"bearer":
            return _NO_RIGHT
        offered, rights = sha256(key.strip()).digest(), _NO_RIGHT
        for digest, granted in self._rights.items():
            if compare_digest(offered, digest):
                rights = granted
        return rights

    def _check_host(self, host: bytes) -> None:
        if host == self._last_host:
            return
        name = _host_name(host.decode("latin-1"))
        if name not in self._hosts and not _PRIVATE_HOST.fullmatch(name):
            raise Problem(
                403,
                f"Without an API key the service does not answer to the name {name[:100]!r}. "
                "Use its address, set MULTIGROUP_API_KEY, or add the name to MULTIGROUP_ALLOWED_HOSTS.",
                "Host",
            )
        self._last_host = host


def require(scope: Scope, right: Right | None) -> None:
    """Refuse a request that lacks the right."""
    rights = scope["rights"]
    if right is None or right in rights:
        return
    if rights:
        detail = f"This key may not {_MAY[right]}. Use a key from MULTIGROUP_{right.upper()}_KEYS."
        raise Problem(403, detail, "Authorization")
    raise Problem(
        401,
        "The API key is missing or wrong. Send it in the header `Authorization: Bearer KEY`.",
        "Authorization",
        {"WWW-Authenticate": "Bearer"},
    )


def _host_name(host: str) -> str:
    return _PORT.sub("", host.lower(), count=1)


def _check_site(method: str, headers: Mapping[bytes, bytes]) -> None:
    site = headers.get(b"sec-fetch-site")
    if site is None:  # an older browser, or a page that is not a secure context
        own = headers[b"origin"].partition(b"://")[2].lower() == headers.get(b"host", b"?").lower()
    else:
        followed_link = method == "GET" and headers.get(b"sec-fetch-dest") == b"document"
        own = site in (b"same-origin", b"none") or followed_link
    if not own:
        detail = "A web page on another site may not use this service. Call it from your server instead."
        raise Problem(403, detail, "Origin")
