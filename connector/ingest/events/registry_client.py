"""Requests to a schema registry: its login, its certificate, and what its errors mean."""

from typing import Any
from urllib.parse import unquote, urlsplit

import msgspec
from pydantic import SecretStr

from offramp.connector import tls
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.oauth import Grant, read_token
from offramp.connector.retry import Unavailable, server_words
from offramp.engine.errors import InputError

_PREFIX = "OFFRAMP_SCHEMA_REGISTRY"
_TIMEOUT_SECONDS = 10.0
_MOST_BYTES = 5_000_000
_NOT_FOUND = 40401, 40402, 40403
"""The registry's own codes for a subject, a version and a schema that it lacks."""


class NoSuchRoute(Unavailable):
    """A 404 that is not about a schema: it comes from a proxy, or the path is wrong."""


class _Error(msgspec.Struct):
    error_code: Any = None
    message: Any = None


class RegistryClient:
    def __init__(self, settings: EventSettings) -> None:
        assert settings.schema_registry
        self._settings, self._url = settings, urlsplit(settings.schema_registry.get_secret_value())
        host = self._url.netloc.rpartition("@")[2]
        self._address = f"{self._url.scheme}://{host}{self._url.path.rstrip('/')}"
        self.name = f"The schema registry at {self._address}"
        self._pool: Any = None

    def get(self, path: str) -> bytes | None:
        """Return the answer's body, or None if the registry itself says that there is none."""
        status, body, secrets = self._request(path)
        if status == 200:
            return body
        try:
            error = msgspec.json.decode(body, type=_Error)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            error = _Error()
        if status == 404 and error.error_code in _NOT_FOUND:
            return None
        said = f"status {status}{server_words(error.message, *secrets)}"
        if status in (401, 403):
            remedy = "schema_registry_user, schema_registry_password and schema_registry_headers"
            raise Unavailable(f"{self.name} refuses the login with {said}. Check {remedy}.")
        if status in (408, 429) or status >= 500:
            raise Unavailable(f"{self.name} is not available: {said}. See its log.")
        kind = NoSuchRoute if status == 404 else Unavailable
        raise kind(f"{self.name} answers with {said}. Check its URL.")

    def subjects(self) -> bytes | None:
        """Return the list of subjects as JSON, or None if this user is not shown it."""
        status, body, _ = self._request("/subjects")
        return body if status == 200 else None

    def _request(self, path: str) -> tuple[int, bytes, list[str]]:
        """Return the status, the body, and the secrets that the body might repeat."""
        import urllib3  # Here, so that a site with no registry does not wait for it to load.

        settings, (user, password) = self._settings, self._login()
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        grant = self._grant(user, password)
        if token := grant.token() if grant else None if user else password:
            if not (token.isascii() and token.isprintable()):
                raise InputError("schema_registry_password is no token. Set schema_registry_user.")
            headers["Authorization"] = f"Bearer {token}"
        elif user:
            login = f"{user}:{password}"
            headers |= urllib3.make_headers(basic_auth=login, basic_auth_encoding="utf-8")
        headers |= settings.schema_registry_headers
        try:
            self._pool = self._pool or self._connect()
            url = self._address + path
            answer = self._pool.request("GET", url, headers=headers, preload_content=False)
            body: bytes = answer.read(_MOST_BYTES).strip()
            answer.close()
        except (urllib3.exceptions.HTTPError, OSError) as error:
            causes = (error, *(cause for cause in error.args if isinstance(cause, Exception)))
            if reason := next(filter(None, map(tls.refusal, causes)), None):
                remedy = "Name its authority in schema_registry_ca_file."
                raise Unavailable(f"{self.name} is not trusted: {reason}. {remedy}") from None
            raise Unavailable(f"{self.name} cannot be reached ({type(error).__name__}).") from None
        if grant and answer.status == 401:
            grant.discard()
        return answer.status, body, [password, token or ""]

    def _login(self) -> tuple[str, str]:
        settings = self._settings
        user = settings.schema_registry_user or unquote(self._url.username or "")
        if path := settings.schema_registry_password_file:
            return user, read_token(path, f"{_PREFIX}_PASSWORD_FILE")
        secret = settings.schema_registry_password
        return user, secret.get_secret_value() if secret else unquote(self._url.password or "")

    def _grant(self, client: str, secret: str) -> Grant | None:
        url, scope = self._settings.schema_registry_token_url, self._settings.schema_registry_scope
        if (url or scope) and not (url and client and secret):
            raise InputError(
                "The schema registry's tokens need schema_registry_token_url, and the client's id "
                "and secret in schema_registry_user and schema_registry_password. Set all three."
            )
        return Grant(url, client, SecretStr(secret), scope, _PREFIX) if url else None

    def _connect(self) -> Any:
        import urllib3

        settings = self._settings
        try:
            context = tls.client_context(
                settings.schema_registry_ca_file,
                settings.schema_registry_cert_file,
                settings.schema_registry_key_file,
            )
        except OSError as error:
            raise InputError(f"A TLS file of the schema registry cannot be used: {error}") from None
        # With no retries, a redirect is not followed, so the login goes to no other host.
        return urllib3.PoolManager(ssl_context=context, retries=False, timeout=_TIMEOUT_SECONDS)
