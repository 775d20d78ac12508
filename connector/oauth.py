"""Bearer tokens by OAuth's client credentials grant (RFC 6749, section 4.4)."""

import base64
import json
import threading
import time
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode, urlsplit
from urllib.request import Request

from pydantic import SecretStr

from offramp.connector import tls
from offramp.connector.retry import Unavailable, server_words
from offramp.engine.errors import InputError, OfframpError

_TIMEOUT_SECONDS = 10.0
_RENEW_AFTER = 0.8
"""The share of a token's lifetime for which it is used."""
_tokens: dict["Grant", tuple[str, float]] = {}
"""Shared by all clients of the process, each with the time to renew it."""
_lock = threading.Lock()


@dataclass(frozen=True)
class Grant:
    """A client's login at a token service."""

    url: str
    client: str
    secret: SecretStr
    scope: str | None
    prefix: str
    """What the names of its settings start with, such as OFFRAMP_KAFKA."""

    def token(self) -> str:
        """Return a token that has not expired, asking the service only if there is none."""
        with _lock:
            if time.monotonic() >= _tokens.get(self, ("", 0.0))[1]:
                token, lifetime = self._request()
                _tokens[self] = token, time.monotonic() + _RENEW_AFTER * lifetime
            return _tokens[self][0]

    def discard(self) -> None:
        """Forget a token that was refused, which may have been revoked before its time."""
        with _lock:
            _tokens.pop(self, None)

    def _request(self) -> tuple[str, float]:
        """Return a new token and its lifetime in seconds."""
        prefix, secret = self.prefix, self.secret.get_secret_value()
        if not self.url.startswith("https://") and not _is_local(self.url):
            raise InputError(f"{prefix}_TOKEN_URL must start with https://, as it gets the secret.")
        login = base64.b64encode(f"{quote_plus(self.client)}:{quote_plus(secret)}".encode())
        form = {"grant_type": "client_credentials", "scope": self.scope}
        body = urlencode({name: value for name, value in form.items() if value}).encode()
        where = f"The token service at {prefix}_TOKEN_URL"
        try:
            request = Request(self.url, body, {"Authorization": f"Basic {login.decode()}"})
            with tls.opener().open(request, None, _TIMEOUT_SECONDS) as reply:
                answer = json.loads(reply.read(1_000_000))
            return str(answer["access_token"]), float(answer.get("expires_in", 60))
        except HTTPError as error:
            said = f"status {error.code}{server_words(_reason(error), secret)}"
            if error.code in (408, 429) or error.code >= 500:
                raise Unavailable(f"{where} is not available: {said}.") from None
            raise OfframpError(
                f"{where} refused the client {self.client!r} with {said}. Check that address, "
                f"{prefix}_USER, {prefix}_PASSWORD and {prefix}_SCOPE."
            ) from None
        except (OSError, HTTPException) as error:
            if reason := tls.refusal(error):
                raise OfframpError(
                    f"{where} has a certificate that is not trusted ({reason}). Point "
                    "SSL_CERT_FILE at its authority."
                ) from None
            raise Unavailable(f"{where} is not available. Check that address.") from None
        except (ValueError, LookupError, TypeError):
            raise OfframpError(f"{where} answered with no token. Check that address.") from None


def read_token(path: Path, setting: str) -> str:
    """Call it for each use, as whatever writes the file renews it."""
    try:
        return path.read_text("utf-8-sig").strip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"{setting} cannot be read: {cause}.") from None


def _reason(error: HTTPError) -> str:
    """Return what an error response says (RFC 6749, section 5.2), or nothing."""
    try:
        with error:
            answer = json.loads(error.read(100_000))
        return str(answer.get("error_description") or answer["error"])
    except (OSError, HTTPException, ValueError, LookupError, AttributeError):
        return ""


def _is_local(url: str) -> bool:
    try:
        host = urlsplit(url).hostname
    except ValueError:
        return False
    return url.startswith("http://") and host in ("localhost", "127.0.0.1", "::1")
