"""Who may see and do what, on a small graph in memory and a real OpenID provider."""

import re
import time
from contextlib import ExitStack
from dataclasses import replace

import pytest

from offramp.connector.store.state import Doubt, State
from offramp.engine.errors import InputError
from offramp.worker.config.sources import load_settings
from offramp.worker.monitoring.clearance import Surroundings
from offramp.worker.simulation.backtest import backtest
from offramp.worker.simulation.demo_console import GraphInMemory
from offramp.worker.web.console import people
from offramp.worker.web.console.headline import headline
from offramp.worker.web.console.routes import SCREENS
from offramp.worker.web.server import serve_console
from tests.worker.web.console.fixtures import MARKUP, client, free_address, provider, sign_in
from tests.worker.web.page.views import trapped

ROLES = "viewer", "reviewer", "operator"
QUERIES = {
    "item": "?id=a",
    "confirm": "?action=pause",
    "record": "?since=2025-01-01&until=2999-01-01",
}
ACTIONS = {
    **{name: {"plan": "plan-1", "only": "1"} for name in ("approve", "reject")},
    **{name: {"plan": "plan-1"} for name in ("approve-all", "reject-all")},
    **{name: {"item": "n"} for name in ("bar", "unbar")},
    **{name: {} for name in ("survey", "pause", "resume", "rollback")},
    "spend": {"percent": "0,5 %"},
    "review": {"item": "n", "verdict": "harmful"},
}


@pytest.fixture(scope="module")
def graph():
    """Its commands are only noted. The jobs in Chromium carry them out."""
    settings = load_settings(slots=2, clicks="uniform", budget=5, mode="propose")
    pipeline = backtest(trapped([MARKUP]), (), settings, batch=1).pipeline
    asked = []

    def ask(command, once):
        asked.append((command, once))
        return {"detail": "Noted."}

    return replace(GraphInMemory(pipeline).for_console(), ask=ask), asked


@pytest.fixture(scope="module")
def openid(graph):
    address = free_address()
    with ExitStack() as stack:
        given = stack.enter_context(provider(address))
        url = stack.enter_context(serve_console([graph[0]], load_settings(http=address, **given)))
        signed = {role: stack.enter_context(client(url)) for role in (None, *ROLES)}
        for role in ROLES:
            sign_in(signed[role], f"ana-{role}")
        yield url, given, signed


def token(http):
    found = re.search(r'name="token" value="([^"]+)"', http.get("/controls").text)
    return found[1] if found else ""


def act(http, action, headers=None, **more):
    form = {"action": action, "reason": "why", "token": token(http), **ACTIONS.get(action, {})}
    return http.post("/act", data=form | more, headers=headers)


@pytest.mark.parametrize("role", [None, *ROLES])
def test_each_route_with_each_role_and_with_none(graph, openid, role):
    http, asked = openid[2][role], graph[1]
    for screen in (*SCREENS, "record"):
        found = http.get(f"/{screen}{QUERIES.get(screen, '')}")
        forbidden = screen == "confirm" and role != "operator"
        assert found.status_code == (303 if not role else 403 if forbidden else 200), screen
        assert "<script>alert" not in found.text and (role or not found.text)
        assert "frame-ancestors 'none'" in found.headers["Content-Security-Policy"]
    for action in ACTIONS:
        asked.clear()
        allowed = role == "operator" or (role, action) == ("reviewer", "review")
        assert act(http, action).status_code == (303 if allowed else 403 if role else 401), action
        assert [(c.by, c.reason) for c, _ in asked] == [("ana@example.com", "why")] * allowed


def test_a_form_needs_this_sessions_token_and_this_origin(graph, openid):
    http, asked = openid[2]["operator"], graph[1]
    asked.clear()
    assert act(http, "pause", token="").status_code == 403
    assert act(http, "pause", token=token(openid[2]["viewer"])).status_code == 403
    assert act(http, "pause", {"Sec-Fetch-Site": "same-site"}).status_code == 403
    assert http.post("/sign-out").status_code == 403
    assert http.get("/act?action=pause").status_code == 405
    assert act(http, "pause", reason="x" * 100_000).status_code == 413
    assert asked == []
    assert act(http, "pause", by="eve", back="//other.example/").headers["Location"] == "./"
    assert asked[0][0].by == "ana@example.com"


@pytest.mark.parametrize(
    ("action", "fields", "cause"),
    [
        ("approve", {"only": []}, "No change is ticked"),
        ("approve-all", {"plan": ""}, "lacks its plan"),
        ("rollback", {"reason": " "}, "Give a reason"),
        ("review", {"verdict": ""}, "harmful or neutral"),
        ("spend", {"percent": "nan"}, "percentage below 100"),
        ("sync", {}, "no action that the console knows"),
    ],
)
def test_a_form_with_a_mistake_gives_no_command(graph, openid, action, fields, cause):
    graph[1].clear()
    act(http := openid[2]["operator"], action, **fields)
    assert cause in http.get("/controls").text and graph[1] == []


def test_odd_addresses_get_an_answer_and_no_failure(openid):
    expected = {
        **dict.fromkeys(("/items?page=-1", f"/items?page={'9' * 5000}", "/items?page=²"), 200),
        **dict.fromkeys(("/audit?until=inf", "/audit?kind=%00", "/items?q=%ff*(%22"), 200),
        **dict.fromkeys(("/audit?day=x", "/record", "/confirm?action=spend&percent=x"), 400),
        **dict.fromkeys(("/item", "/?graph=other", "/confirm?action=x", "/other"), 404),
        "/confirm?action=approve-all&plan=plan-9": 409,
    }
    assert {url: openid[2]["operator"].get(url).status_code for url in expected} == expected


def test_signing_in_returns_to_the_page_and_a_session_holds_on_any_worker_until_it_ends(
    graph, openid, monkeypatch
):
    url, given, _ = openid
    other = serve_console([graph[0]], load_settings(http="127.0.0.1:0", **given))
    with client(url) as http, other as standby:
        page = sign_in(http, "unverified-viewer-reviewer", "/item?id=a")
        assert page.url.query == b"id=a"
        assert "<bdi>unverified-viewer-reviewer</bdi>, reviewer" in page.text
        assert http.get(f"{standby}/items").status_code == 200
        assert http.get(page.history[-1].url).status_code == 400, "a code works once"
        with monkeypatch.context() as patched:
            later = time.time() + people.SESSION_SECONDS
            patched.setattr(people, "time", type("Clock", (), {"time": lambda: later}))
            assert http.get("/items").status_code == 303
        assert http.post("/sign-out", data={"token": token(http)}).status_code == 200
        assert http.get("/items").status_code == 303


def test_a_person_with_no_role_is_told_so(openid):
    with client(openid[0]) as http:
        page = sign_in(http, "bo-intern")
        assert (page.status_code, "bo@example.com has no role" in page.text) == (403, True)
        assert http.get("/items").status_code == 303


def test_roles_may_come_from_a_nested_claim_under_other_names(graph):
    address, names = free_address(), {"oidc_roles_claim": "realm.roles", "oidc_operators": "ts,x"}
    with provider(address) as given:
        settings = load_settings(http=address, **given, **names)
        with serve_console([graph[0]], settings) as url, client(url) as http:
            assert "</bdi>, operator" in sign_in(http, "cy-ts", "/controls").text
    with serve_console([graph[0]], settings) as url, client(url) as http:
        assert http.get("/sign-in").status_code == 502, "the provider is gone"


def test_with_no_sign_in_it_is_read_only_and_says_how_to_change_that(graph):
    graph[1].clear()
    with serve_console([graph[0]], load_settings(http="127.0.0.1:0")) as url, client(url) as http:
        for screen in SCREENS.keys() - {"confirm"}:
            page = http.get(f"/{screen}{QUERIES.get(screen, '')}")
            assert page.status_code == 200 and "oidc_issuer" in page.text
            assert 'method="post"' not in page.text
        assert {act(http, action).status_code for action in ACTIONS} == {403} and not graph[1]
        assert http.get("/sign-in?token=").status_code == http.get("/signed-in").status_code == 404


def test_a_link_works_once_and_stays_out_of_the_log(graph, caplog):
    said, settings = [], load_settings(http="127.0.0.1:0", console_token=True)
    caplog.set_level("DEBUG", "offramp")
    with serve_console([graph[0]], settings, said.append) as url, client(url) as http:
        link = said[0].split()[-1]
        assert act(http, "pause").status_code == 401
        assert http.get("/sign-in?token=é").status_code == 403
        assert http.get(link).status_code == act(http, "pause").status_code == 303
        with client(url) as second:
            assert second.get(link).status_code == 403
            assert second.get(said[1].split()[-1]).status_code == 303
    assert link.partition("=")[2] not in caplog.text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"console_url": None}, "also needs console_url"),
        ({"oidc_issuer": "http://login.example"}, "no TLS"),
        ({"oidc_client_secret": "short"}, "fewer than 16"),
        ({"console_token": True}, "only one of them"),
        ({"item_url": "javascript:{id}"}, "https://"),
        ({"item_url": "https://example.com/watch"}, "Put {id}"),
    ],
)
def test_unsound_settings_stop_the_start(graph, openid, change, cause):
    with (
        pytest.raises(InputError, match=re.escape(cause)),
        serve_console([graph[0]], load_settings(http="127.0.0.1:0", **openid[1] | change)),
    ):
        pass


def test_green_needs_no_waiting_events_no_doubt_and_a_visit_that_is_mostly_harmless(graph):
    state: State = graph[0].reader().state()
    state.scores.max_segregation, state.notices.doubts, state.control.proposal = 2.0, [], None
    state.control.shortfall, state.measures.exposure_share = None, 0.05
    assert headline(state, Surroundings())[:2] == ("Within budget", "good")
    for around in Surroundings(worker=False, lag=1), Surroundings(lag=None), Surroundings(lag=10):
        assert headline(state, around, most_lag=9).label == "In doubt"
    state.measures.exposure_share = 0.5
    found = headline(state, Surroundings())
    assert found.tone == "warning" and "50 % of a visit is harmful" in found.meaning
    state.notices.doubts = [Doubt("lag", "Behind.")]
    assert headline(state, Surroundings()).label == "In doubt"
    state.scores.max_segregation = 9.0
    found = headline(state, Surroundings())
    assert found.label == "Over budget" and "Z is 9.0, and its budget is 5." in found.meaning
