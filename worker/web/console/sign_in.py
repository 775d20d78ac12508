"""The ways to sign in, and their routes."""

import re
import secrets
import time
from collections.abc import Callable

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from offramp.engine.errors import InputError
from offramp.worker.config.web import WebSettings
from offramp.worker.graph.audit import this_user
from offramp.worker.web.console.openid import OpenId
from offramp.worker.web.console.people import Role, begin_session, same_secret

_REPEAT_SECONDS = 10.0
_SCREEN = re.compile(r"[a-z-]*(\?[\w%=&.+~*-]*)?(#[\w-]+)?", re.ASCII)


def local(target: str | None) -> str:
    """A link to one of the console's own screens, or else to its first."""
    return f"./{target}" if target and _SCREEN.fullmatch(target) else "./"


class SignIn:
    """With neither way set up, everyone may look and nobody may act."""

    def __init__(
        self, settings: WebSettings, address: str, announce: Callable[[str], None]
    ) -> None:
        self.provider, self.by_link = OpenId.of(settings), settings.console_token
        if self.provider and self.by_link:
            raise InputError(
                "console_token would let somebody in past OpenID Connect. Set only one of them."
            )
        self.session_key = self.provider.session_key if self.provider else secrets.token_hex(32)
        self.address = (settings.console_url or address).rstrip("/")
        self._announce, self._announced_at = announce, -_REPEAT_SECONDS
        self._token = secrets.token_urlsafe(24)

    @property
    def possible(self) -> bool:
        return bool(self.provider or self.by_link)

    def announce_link(self) -> None:
        if self.by_link and time.monotonic() > self._announced_at + _REPEAT_SECONDS:
            self._announced_at = time.monotonic()
            link = f"{self.address}/sign-in?token={self._token}"
            self._announce(f"Open the console with this link, which works once: {link}")

    async def start(self, request: Request) -> Response:
        if self.provider:
            request.session["next"] = request.query_params.get("next", "")[:500]
            return await self.provider.redirect(request)
        if not self.by_link:
            raise HTTPException(404, "Sign-in is not set up, so this console is read-only.")
        if request.method == "HEAD":  # As a program that checks links asks.
            return Response()
        if not same_secret(request.query_params.get("token", ""), self._token):
            self.announce_link()
            raise HTTPException(
                403, "A link works only once. A new one is printed where Offramp was started."
            )
        self._token, self._announced_at = secrets.token_urlsafe(24), -_REPEAT_SECONDS
        begin_session(request.session, this_user(), Role.operator)
        return RedirectResponse("./", 303)

    async def finish(self, request: Request) -> Response:
        if not self.provider:
            raise HTTPException(404, "OpenID Connect is not set up.")
        target = local(request.session.get("next"))
        begin_session(request.session, *await self.provider.person(request))
        return RedirectResponse(target, 303)
