"""One signed request to the operator's receiver, by the Standard Webhooks specification.

The secret and the URL appear in no message. Nor does any text from the receiver or from an HTTP error, which
could quote the URL.
"""

import asyncio
import hmac
import socket
import ssl
import time
from base64 import b64decode, b64encode
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import NamedTuple

import httpx

from service.common.errors import BadValue

DEADLINE_SECONDS = 15.0

_SECRET_PREFIX = "whsec_"
_KEY_BYTES = 24


class Failure(NamedTuple):
    """Why an attempt failed, as a sentence, and how many seconds the receiver asked to be left alone."""

    cause: str
    retry_after: float = 0.0


class Webhook:
    """Raises `BadValue` for a `url` or a `secret` that cannot be used."""

    def __init__(self, url: str, secret: str, deadline_seconds: float = DEADLINE_SECONDS) -> None:
        self._url, self._key = _read_url(url.strip()), _read_secret(secret.strip())
        self._deadline_seconds = deadline_seconds
        self._tls = httpx.create_ssl_context()

    async def post(self, identity: str, body: bytes) -> Failure | None:
        """Make one attempt. The deadline covers all of it, and the answer's body is never read."""
        try:
            async with (
                asyncio.timeout(self._deadline_seconds),
                httpx.AsyncClient(
                    verify=self._tls, timeout=None, follow_redirects=False, trust_env=False
                ) as client,
                client.stream(
                    "POST", self._url, content=body, headers=self._headers(identity, body)
                ) as answer,
            ):
                return None if answer.is_success else _refusal(answer)
        except TimeoutError:
            return Failure(f"The receiver did not answer within {self._deadline_seconds:g} seconds.")
        except (httpx.HTTPError, OSError) as error:
            return Failure(_cause(error))

    def _headers(self, identity: str, body: bytes) -> dict[str, str]:
        timestamp = str(int(time.time()))
        signature = hmac.digest(self._key, f"{identity}.{timestamp}.".encode() + body, "sha256")
        return {
            "content-type": "application/json",
            "user-agent": "multigroup",
            "webhook-id": identity,
            "webhook-timestamp": timestamp,
            "webhook-signature": "v1," + b64encode(signature).decode(),
        }


def _read_url(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and (url.port is None or 0 < url.port < 2**16):
            return url
    raise BadValue("url", "It must be an http or https URL, such as https://alerts.example.com/multigroup.")


def _read_secret(text: str) -> bytes:
    encoded = text.removeprefix(_SECRET_PREFIX)
    with suppress(ValueError):
        key = b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
        if text.startswith(_SECRET_PREFIX) and len(key) >= _KEY_BYTES:
            return key
    raise BadValue(
        "secret",
        f"It must be `{_SECRET_PREFIX}` and then at least {_KEY_BYTES} random bytes in base64. "
        f"Make one with: echo {_SECRET_PREFIX}$(openssl rand -base64 32)",
    )


def _refusal(answer: httpx.Response) -> Failure:
    remark = ", and redirects are not followed" if answer.is_redirect else ""
    cause = f"The receiver answered {answer.status_code}{remark}."
    return Failure(cause, _retry_after(answer.headers.get("retry-after", "")))


def _retry_after(header: str) -> float:
    """The header holds seconds or an HTTP date. Anything else asks for nothing."""
    if header.isascii() and header.isdigit():
        return float(header)
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(header):
            return max(mktime_tz(date) - time.time(), 0.0)
    return 0.0


def _cause(error: Exception) -> str:
    origin: BaseException | None = error
    while origin:
        if isinstance(origin, socket.gaierror):
            return "The receiver's host name could not be resolved."
        if isinstance(origin, ssl.SSLCertVerificationError):
            return "The receiver's TLS certificate could not be verified."
        if isinstance(origin, ssl.SSLError) and not isinstance(origin, ssl.SSLWantReadError):
            return "TLS with the receiver failed."
        origin = origin.__cause__ or origin.__context__
    if isinstance(error, httpx.ConnectError):
        return "No connection to the receiver could be made."
    return "The receiver closed the connection, or did not answer in HTTP."
