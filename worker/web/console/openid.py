"""Signing in with OpenID Connect: the authorization code flow with PKCE, through Authlib."""

import hmac
import logging
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from offramp.engine.errors import InputError
from offramp.engine.wording import listed, shown
from offramp.worker.config.web import WebSettings
from offramp.worker.web.console.people import Role

log = logging.getLogger(__name__)

_NEEDED = "oidc_issuer", "oidc_client_id", "oidc_client_secret", "console_url"
_LOOPBACK = "localhost", "127.0.0.1", "::1"
_SHORTEST_SECRET = 16


class OpenId:
    """The provider is first asked when somebody signs in, so a worker starts without it."""

    def __init__(self, settings: WebSettings) -> None:
        from authlib.integrations.starlette_client import OAuth

        if missing := [name for name in _NEEDED if not getattr(settings, name)]:
            raise InputError(f"Sign-in with OpenID Connect also needs {listed(missing)}. Set that.")
        assert settings.oidc_issuer and settings.oidc_client_secret and settings.console_url
        issuer, secret = urlsplit(settings.oidc_issuer), settings.oidc_client_secret
        if issuer.scheme != "https" and issuer.hostname not in _LOOPBACK:
            raise InputError("oidc_issuer has no TLS. Give its https:// address.")
        if len(secret.get_secret_value()) < _SHORTEST_SECRET:
            raise InputError(
                f"oidc_client_secret has fewer than {_SHORTEST_SECRET} characters, and sessions "
                "are signed with it. Have the provider make a random one."
            )
        self._settings, self._issuer = settings, settings.oidc_issuer.rstrip("/")
        self._callback = settings.console_url.rstrip("/") + "/signed-in"
        self.session_key = hmac.new(
            secret.get_secret_value().encode(), f"session {self._callback}".encode(), "sha256"
        ).hexdigest()
        """The same in every worker, so that any of them takes a session."""
        scope = " ".join(dict.fromkeys(["openid", *settings.oidc_scope.replace(",", " ").split()]))
        self._client = OAuth().register(
            "provider",
            client_id=settings.oidc_client_id,
            client_secret=secret.get_secret_value(),
            server_metadata_url=f"{self._issuer}/.well-known/openid-configuration",
            client_kwargs={"scope": scope, "code_challenge_method": "S256", "timeout": 20},
        )

    @classmethod
    def of(cls, settings: WebSettings) -> "OpenId | None":
        wanted = any(name.startswith("oidc_") for name in settings.model_fields_set)
        return cls(settings) if wanted else None

    async def redirect(self, request: Request) -> Response:
        try:
            issuer = (await self._client.load_server_metadata())["issuer"]
            response: Response = await self._client.authorize_redirect(request, self._callback)
        except Exception as error:  # The library passes on those of whichever HTTP client it uses.
            raise self._unreachable(error) from None
        if issuer.rstrip("/") != self._issuer:
            raise HTTPException(
                502, f"The provider calls itself {shown(issuer)}. Mend oidc_issuer."
            )
        return response

    async def person(self, request: Request) -> tuple[str, Role]:
        """The name and the role of the person whom the provider has sent back."""
        from authlib.common.errors import AuthlibBaseError
        from joserfc.errors import JoseError

        try:
            token = await self._client.authorize_access_token(request)
            claims = dict(token["userinfo"])
            told = self._values(claims) is not None and "email" in claims
            if not told and "userinfo_endpoint" in self._client.server_metadata:
                more = await self._client.userinfo(token=token)
                claims = (dict(more) if more.get("sub") == claims["sub"] else {}) | claims
        except (AuthlibBaseError, JoseError) as error:
            raise HTTPException(
                400, f"Signing in failed: {shown(error.error)}. Try again."
            ) from None
        except Exception as error:
            raise self._unreachable(error) from None
        return _name(claims), self._role(claims)

    def _role(self, claims: Mapping[str, Any]) -> Role:
        settings, values = self._settings, self._values(claims) or set()
        givers = settings.oidc_viewers, settings.oidc_reviewers, settings.oidc_operators
        if roles := [role for role, giver in zip(Role, givers, strict=True) if values & giver]:
            return max(roles)
        raise HTTPException(
            403,
            f"{_name(claims)} has no role here: the claim {settings.oidc_roles_claim!r} names no "
            "viewer, reviewer or operator. Ask whoever runs your sign-in for one.",
        )

    def _values(self, claims: Mapping[str, Any]) -> set[str] | None:
        """The claim's name may itself hold dots, as an address does."""
        name = self._settings.oidc_roles_claim
        found: Any = claims
        for part in [name] if name in claims else name.split("."):
            found = found.get(part) if isinstance(found, Mapping) else None
        if isinstance(found, str):
            return {found}
        return set(map(str, found)) if isinstance(found, list | dict) else None

    def _unreachable(self, error: Exception) -> HTTPException:
        text = f"The provider at {self._issuer} gave no usable answer ({type(error).__name__})."
        log.warning("%s", text)
        return HTTPException(502, f"{text} Try again, or check oidc_issuer.")


def _name(claims: Mapping[str, Any]) -> str:
    """An address that the provider says is unverified could be anyone's."""
    unverified = claims.get("email_verified") in (False, "false")
    if claims.get("email") and not unverified:
        return str(claims["email"])
    nickname = claims.get("preferred_username")
    return f"{nickname} ({claims['sub']})" if nickname else str(claims["sub"])
