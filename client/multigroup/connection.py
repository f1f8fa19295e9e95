"""A service's address and key, checked and put as httpx takes them."""

from ipaddress import ip_address
from ssl import SSLContext
from typing import Any

import httpx


def read_address(url: str) -> httpx.URL:
    """An address without a scheme is plain HTTP. An error never quotes it, as it may hold a password."""
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host or address.query or address.fragment:
        raise ValueError("`url` is a service's address, such as http://127.0.0.1:8000.")
    return address


def shown(address: httpx.URL) -> str:
    """The address without any user name and password."""
    return str(address.copy_with(userinfo=b"")).rstrip("/")


def http_options(address: httpx.URL, key: str | None, verify: SSLContext | None) -> dict[str, Any]:
    """The arguments of an httpx client. No proxy is used for this machine."""
    key = (key or "").strip()
    if not key.isprintable():
        raise ValueError("The key holds a line break or another control character.")
    if key and address.userinfo:
        raise ValueError("Give a key or a user name in the address, not both: they take the same header.")
    return {
        "base_url": shown(address),
        "auth": (address.username, address.password) if address.userinfo else None,
        "headers": {b"Authorization": f"Bearer {key}".encode()} if key else {},
        "trust_env": not _is_loopback(address.host),
        "verify": verify or True,
    }


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
