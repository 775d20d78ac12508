"""The console's routes: who may ask, which graph is meant, and what a failure looks like."""

import logging
import secrets
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any
from urllib.parse import urlencode

from anyio import CapacityLimiter, to_thread
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from offramp.connector.retry import Unavailable
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.wording import shortened
from offramp.worker.commands.types import Review
from offramp.worker.web.console import forms
from offramp.worker.web.console.context import ConsoleGraph, Context, link
from offramp.worker.web.console.headline import headline
from offramp.worker.web.console.markup import templates
from offramp.worker.web.console.people import Person, Role, same_secret, signed_in
from offramp.worker.web.console.screens import audit, decisions, items, overview
from offramp.worker.web.console.sign_in import SignIn, local
from offramp.worker.web.listener import read_body

log = logging.getLogger(__name__)

Handler = Callable[[Request], Awaitable[Response]]
Screen = Callable[[Context], dict[str, Any]]
SCREENS: dict[str, Screen] = {
    "": overview.overview,
    "history": overview.history,
    "items": items.items,
    "item": items.item,
    "review": items.review,
    "decide": decisions.decide,
    "spend": decisions.spend,
    "controls": decisions.controls,
    "confirm": decisions.confirm,
    "audit": audit.audit,
}
_REFRESH_SECONDS = 30


class Console:
    def __init__(self, graphs: Sequence[ConsoleGraph], sign_in: SignIn) -> None:
        self._graphs = {graph.settings.graph: graph for graph in graphs}
        self._sign_in = sign_in
        # Few threads draw pages, so the loop keeps its share of the processor. Commands and
        # records have their own, so that slow pages cannot hold up a rollback.
        self._pages, self._commands, self._records = map(CapacityLimiter, (4, 16, 1))

    def routes(self) -> list[Route]:
        gets: dict[str, Handler] = {
            **{name: partial(self._show, screen) for name, screen in SCREENS.items()},
            "record": self._record,
            "sign-in": self._sign_in.start,
            "signed-in": self._sign_in.finish,
        }
        posts: dict[str, Handler] = {"act": self._act, "sign-out": self._sign_out}
        return [
            Route(f"/{name}", partial(self._explained, handler), methods=[method])
            for method, handlers in (("GET", gets), ("POST", posts))
            for name, handler in handlers.items()
        ]

    def notice(self, request: Request, status: int, text: str, title: str = "") -> Response:
        titles = {401: "Sign in", 403: "Not allowed", 404: "Not found", 500: "That failed"}
        title = title or titles.get(status, "That did not work")
        return self._render(request, "notice", {"title": title, "text": text}, status)

    async def _explained(self, handler: Handler, request: Request) -> Response:
        try:
            return await handler(request)
        except HTTPException as error:
            return self.notice(request, error.status_code, error.detail)
        except InputError as error:
            return self.notice(request, 400, str(error))
        except OfframpError as error:
            text = f"Nothing can be said of the budgets until the graph can be read. {error}"
            return self.notice(request, 503, text, "The graph cannot be read")
        except Exception:
            log.exception("Could not answer a request for %s.", request.url.path)
            return self.notice(request, 500, "See the worker's log.")

    async def _show(self, screen: Screen, request: Request) -> Response:
        if turned_away := self._admit(request):
            return turned_away
        if screen is decisions.confirm:
            self._require(request, Role.operator)
        return await to_thread.run_sync(self._draw, screen, request, limiter=self._pages)

    def _draw(self, screen: Screen, request: Request) -> Response:
        graph = self._graph(request)
        reader = graph.reader()
        state = reader.state()
        if state is None or not state.governance.policy:
            text = "Nothing is stored yet. Fill the graph with `offramp load`, or send it events."
            return self.notice(request, 200, text, "The graph is empty")
        query = request.query_params
        context = Context(graph=graph, reader=reader, state=state, query=query)
        values = screen(context) | {
            "context": context,
            "standing": headline(state, graph.surroundings(state), graph.settings.alert_lag_events),
        }
        response = self._render(request, screen.__name__, values)
        # A page with no forms may hang on a wall. One that reloads would lose what was typed.
        if screen is overview.overview and not signed_in(request.session):
            response.headers["Refresh"] = str(_REFRESH_SECONDS)
        return response

    async def _record(self, request: Request) -> Response:
        if turned_away := self._admit(request):
            return turned_away
        graph = self._graph(request)
        since, until = (audit.day_in(request.query_params.get(end)) for end in ("since", "until"))
        if since > until:
            raise InputError("The period ends before it starts. Swap the dates.")
        html = await to_thread.run_sync(graph.record, since, until, limiter=self._records)
        name = f"offramp-{graph.settings.graph}-{since}-{until}.html"
        return HTMLResponse(html, headers={"Content-Disposition": f'attachment; filename="{name}"'})

    async def _act(self, request: Request) -> Response:
        person, form = await self._posted(request)
        self._require(request, forms.role_for(form))
        graph, told = self._graph(request), dict[str, str]()
        try:
            command = forms.command_of(form, person.name)
            once = forms.request_id(form, command)
            answer = await to_thread.run_sync(graph.ask, command, once, limiter=self._commands)
            graph.drawn.clear()
            tone, text = "good", answer["detail"]
            if isinstance(command, Review) and len(ascii(command.item)) < 500:
                told["item"] = command.item
        except Unavailable as error:
            tone, text = "warning", f"It is not known whether that was done: see the audit. {error}"
        except OfframpError as error:
            tone, text = "bad", f"Not done. {error}"
        # A cookie holds 4 kB, and a character that is not ASCII takes up to 16 bytes of it.
        request.session["told"] = told | {
            "tone": tone,
            "text": shortened(text, 600 if text.isascii() else 150),
        }
        return RedirectResponse(local(form.get("back")), 303)

    async def _sign_out(self, request: Request) -> Response:
        await self._posted(request)
        request.session.clear()
        return self.notice(request, 200, "You have left the console.", "Signed out")

    def _admit(self, request: Request) -> Response | None:
        """With OpenID Connect, even looking needs a role."""
        if self._sign_in.provider and not signed_in(request.session):
            return RedirectResponse(link(None, "./sign-in", next=_here(request)), 303)
        return None

    def _require(self, request: Request, role: Role) -> Person:
        if not self._sign_in.possible:
            raise HTTPException(403, "This console is read-only, since sign-in is not set up.")
        if not (person := signed_in(request.session)):
            raise HTTPException(401, "You are not signed in, so nothing was done.")
        if person.role < role:
            raise HTTPException(
                403, f"That needs the role {role.name}. Yours is {person.role.name}."
            )
        return person

    async def _posted(self, request: Request) -> tuple[Person, forms.Form]:
        person = self._require(request, Role.viewer)
        form = forms.parse(await read_body(request.scope, request.receive, forms.MOST_BYTES))
        foreign = request.headers.get("sec-fetch-site", "same-origin") != "same-origin"
        if foreign or not same_secret(form.get("token", ""), person.form_token):
            raise HTTPException(
                403, "The form is not from this sign-in, so nothing was done. Load its page again."
            )
        return person, form

    def _graph(self, request: Request) -> ConsoleGraph:
        name = request.query_params.get("graph", min(self._graphs))
        if name not in self._graphs:
            raise HTTPException(404, "This worker's settings have no such graph.")
        return self._graphs[name]

    def _render(
        self, request: Request, name: str, values: dict[str, Any], status: int = 200
    ) -> Response:
        person, names = signed_in(request.session), sorted(self._graphs)
        asked = request.query_params.get("graph")
        graph = asked if asked in names else names[0]
        frame = {
            "context": None,
            "person": person,
            "may": lambda role: bool(person and person.role >= role),
            "sign_in": self._sign_in,
            "admitted": bool(person or not self._sign_in.provider),
            "graph": graph,
            "graphs": names,
            "screen": request.url.path[1:] if name != "notice" else None,
            "query": dict(request.query_params),
            "here": _here(request),
            "link": partial(link, graph if len(names) > 1 else None),
            "once": secrets.token_hex(12),
            "told": request.session.pop("told", None),
        }
        return HTMLResponse(templates().get_template(f"{name}.html").render(frame | values), status)


def _here(request: Request) -> str:
    query = urlencode(request.query_params.multi_items())
    return request.url.path[1:] + (f"?{query}" if query else "")
