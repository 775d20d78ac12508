"""Bearer tokens for SASL OAUTHBEARER: from a file, or by OAuth's client credentials grant."""

import base64
import json
import threading
import time
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode, urlsplit
from urllib.request import Request

from kafka.net.sasl.oauth import AbstractTokenProvider

from offramp.connector import tls
from offramp.connector.retry import Unavailable
from offramp.connector.settings import KafkaSettings
from offramp.engine.errors import InputError, OfframpError

_TIMEOUT_SECONDS = 10.0
_RENEW_AFTER = 0.8
"""The share of a token's lifetime for which it is used."""
_tokens: dict[tuple[object, ...], tuple[str, float]] = {}
"""Shared by all clients of the process, each with the time to renew it."""
_lock = threading.Lock()


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Gets a first token at once, since the library would report a failure as a mere timeout."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self.token()

    def token(self) -> str:
        settings = self._settings
        if settings.kafka_token_file:
            return _read(settings)
        key = (
            settings.kafka_token_url,
            settings.kafka_user,
            settings.kafka_password,
            settings.kafka_scope,
        )
        with _lock:
            if time.monotonic() >= _tokens.get(key, ("", 0.0))[1]:
                token, lifetime = _request(settings)
                _tokens[key] = token, time.monotonic() + _RENEW_AFTER * lifetime
            return _tokens[key][0]

    def extensions(self) -> dict[str, str]:
        pairs = (pair.partition("=") for pair in (self._settings.kafka_extensions or "").split(","))
        return {name.strip(): value.strip() for name, _, value in pairs if name.strip()}


def _read(settings: KafkaSettings) -> str:
    """Read it for each connection, as whatever writes the file renews it."""
    assert settings.kafka_token_file
    try:
        return settings.kafka_token_file.read_text("utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"OFFRAMP_KAFKA_TOKEN_FILE cannot be read: {cause}.") from None


def _request(settings: KafkaSettings) -> tuple[str, float]:
    """A new token and its lifetime in seconds (RFC 6749, section 4.4)."""
    url, user, secret = settings.kafka_token_url, settings.kafka_user, settings.kafka_password
    if not (url and user and secret):
        raise InputError(
            "OAUTHBEARER needs a token. Set OFFRAMP_KAFKA_TOKEN_URL, with the client's id and "
            "secret in OFFRAMP_KAFKA_USER and OFFRAMP_KAFKA_PASSWORD, or set "
            "OFFRAMP_KAFKA_TOKEN_FILE."
        )
    if not url.startswith("https://") and not _is_local(url):
        raise InputError("OFFRAMP_KAFKA_TOKEN_URL must start with https://, as it gets the secret.")
    login = base64.b64encode(f"{quote_plus(user)}:{quote_plus(secret.get_secret_value())}".encode())
    form = {"grant_type": "client_credentials", "scope": settings.kafka_scope}
    body = urlencode({name: value for name, value in form.items() if value}).encode()
    where = "The token service at OFFRAMP_KAFKA_TOKEN_URL"
    try:
        request = Request(url, body, {"Authorization": f"Basic {login.decode()}"})
        with tls.opener().open(request, None, _TIMEOUT_SECONDS) as reply:
            answer = json.loads(reply.read(1_000_000))
        return str(answer["access_token"]), float(answer.get("expires_in", 60))
    except HTTPError as error:
        error.close()
        if error.code == 429 or error.code >= 500:
            raise Unavailable(f"{where} is not available (status {error.code}).") from None
        raise OfframpError(
            f"{where} refused the client {user!r} with status {error.code}. Check that address, "
            "OFFRAMP_KAFKA_USER, OFFRAMP_KAFKA_PASSWORD and OFFRAMP_KAFKA_SCOPE."
        ) from None
    except (OSError, HTTPException) as error:
        if reason := tls.refusal(error):
            raise OfframpError(
                f"{where} has a certificate that is not trusted ({reason}). Point SSL_CERT_FILE at "
                "its authority."
            ) from None
        raise Unavailable(f"{where} is not available. Check that address.") from None
    except (ValueError, LookupError, TypeError):
        raise OfframpError(f"{where} did not answer with a token. Check that address.") from None


def _is_local(url: str) -> bool:
    try:
        return url.startswith("http://") and urlsplit(url).hostname in (
            "localhost",
            "127.0.0.1",
            "::1",
        )
    except ValueError:
        return False
