"""Delivering alerts over HTTP. Each receiver has its own thread, so none can hold up another."""

import base64
import json
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from http.client import HTTPException
from typing import Any, Self
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlsplit
from urllib.request import Request

from tenacity import RetryCallState, Retrying, retry_if_exception, wait_exponential

from offramp.connector import tls
from offramp.connector.notify import payloads
from offramp.connector.notify.payloads import AlertJson
from offramp.connector.settings import WebhookSettings
from offramp.engine.errors import InputError

log = logging.getLogger(__name__)

BACKLOG = 1_000
"""Alerts kept for a receiver that is away. Past it the oldest go; the alerts topic has them all."""
TIMEOUT_SECONDS = 10.0
FIRST_WAIT_SECONDS = 0.5
LONGEST_WAIT_SECONDS = 60.0
CLOSING_SECONDS = 3.0
RESEND_SECONDS = 60.0
"""Alertmanager takes an alert for resolved when it has not heard of it for five minutes."""


class Webhooks:
    """Sends each alert to every receiver in the settings, in order and at least once."""

    def __init__(self, settings: WebhookSettings) -> None:
        shapes: dict[str, Callable[[AlertJson], Any]] = {
            "webhook_url": lambda alert: alert,
            "slack_url": payloads.slack,
            "alertmanager_url": payloads.alertmanager,
        }
        self._receivers = {
            name: _Receiver(name, url.get_secret_value(), shape)
            for name, shape in shapes.items()
            if (url := getattr(settings, name))
        }
        self._resent: dict[str, float] = {}

    def __enter__(self) -> Self:
        for receiver in self._receivers.values():
            receiver.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Give what is waiting a few seconds to leave."""
        deadline = time.monotonic() + CLOSING_SECONDS
        for receiver in self._receivers.values():
            receiver.close(deadline)

    def send(self, alert: AlertJson) -> None:
        ended_notice = (alert.get("severity"), alert.get("status")) == ("info", "resolved")
        for name, receiver in self._receivers.items():
            if not (ended_notice and name == "alertmanager_url"):
                receiver.put(alert)

    def keep_open(self, graph: str, alerts: Iterable[AlertJson]) -> None:
        """Remind Alertmanager of a graph's open alerts. Call it as often as you like."""
        receiver, now = self._receivers.get("alertmanager_url"), time.monotonic()
        if receiver and now >= self._resent.get(graph, now - RESEND_SECONDS) + RESEND_SECONDS:
            self._resent[graph] = now
            for alert in alerts:
                receiver.put(alert)


class _Receiver(threading.Thread):
    """One address. Messages name its setting, never the address, which often holds a token."""

    def __init__(self, setting: str, url: str, shape: Callable[[AlertJson], Any]) -> None:
        super().__init__(name=setting, daemon=True)
        self._url, self._headers = _address(setting, url)
        self._shape = shape
        self._opener = tls.opener()
        self._waiting: deque[AlertJson] = deque()
        self._sending = self._overflowed = False
        self._changed = threading.Condition()
        self._closed = threading.Event()

    def put(self, alert: AlertJson) -> None:
        with self._changed:
            if any(alert["id"] == other["id"] for other in self._waiting):
                return
            if len(self._waiting) >= BACKLOG:
                self._waiting.popleft()
                if not self._overflowed:
                    log.error("%s is %d alerts behind. Dropping the oldest.", self.name, BACKLOG)
                self._overflowed = True
            self._waiting.append(alert)
            self._changed.notify_all()

    def close(self, deadline: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._undelivered(), deadline - time.monotonic())
            if left := self._undelivered():
                log.warning("Stopping with %d alerts not delivered to %s.", left, self.name)
            self._closed.set()
            self._changed.notify_all()

    def run(self) -> None:
        retrying = Retrying(
            retry=retry_if_exception(_is_transient),
            wait=_wait,
            stop=lambda _: self._closed.is_set(),
            sleep=self._sleep,
            before_sleep=self._log_first_failure,
            reraise=True,
        )
        while alert := self._next():
            try:
                retrying(self._post, json.dumps(self._shape(alert)).encode())
            except (OSError, HTTPException, ValueError) as error:
                if not self._closed.is_set():
                    text = "%s did not take alert %s: %s. Check that setting."
                    log.error(text, self.name, alert["id"], _cause(error))

    def _undelivered(self) -> int:
        return len(self._waiting) + self._sending

    def _next(self) -> AlertJson | None:
        with self._changed:
            self._sending = False
            self._overflowed &= bool(self._waiting)
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
            if self._closed.is_set():
                return None
            self._sending = True
            return self._waiting.popleft()

    def _post(self, body: bytes) -> None:
        if self._closed.is_set():
            return
        try:
            self._opener.open(
                Request(self._url, body, self._headers), None, TIMEOUT_SECONDS
            ).close()
        except HTTPError as error:
            error.close()
            raise

    def _sleep(self, seconds: float) -> None:
        self._closed.wait(seconds)

    def _log_first_failure(self, state: RetryCallState) -> None:
        if state.attempt_number == 1 and state.outcome:
            cause = _cause(state.outcome.exception())
            log.warning("%s is not taking alerts: %s. Trying until it does.", self.name, cause)


def _address(setting: str, url: str) -> tuple[str, dict[str, str]]:
    """The address to post to, and the headers, which carry its user and password if it has any."""
    url = url.strip()
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or not url.isascii() or not url.isprintable() or " " in url:
        raise InputError(f"{setting} is not a web address. Write it as https://host/path.")
    headers = {"Content-Type": "application/json", "User-Agent": "offramp"}
    if parts.username is not None:
        login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    path = parts.path
    if setting == "alertmanager_url":
        path = path.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], path=path).geturl(), headers


def _is_transient(error: BaseException) -> bool:
    """Whether the same request may succeed later."""
    if isinstance(error, HTTPError):
        return error.code in (408, 429) or error.code >= 500
    return isinstance(error, OSError | HTTPException)


def _wait(state: RetryCallState) -> float:
    error = state.outcome and state.outcome.exception()
    asked = error.headers.get("Retry-After", "") if isinstance(error, HTTPError) else ""
    if asked.isdecimal():
        return min(max(float(asked), FIRST_WAIT_SECONDS), LONGEST_WAIT_SECONDS)
    return wait_exponential(multiplier=FIRST_WAIT_SECONDS, max=LONGEST_WAIT_SECONDS)(state)


def _cause(error: BaseException | None) -> str:
    """Why a request failed, without the error's own text, which may quote the secret address."""
    if isinstance(error, HTTPError):
        return f"it answered with status {error.code}"
    if reason := tls.refusal(error):
        return f"its certificate is not trusted ({reason})"
    if isinstance(error, URLError):
        error = error.reason if isinstance(error.reason, BaseException) else error
    return (
        getattr(error, "reason", None) or getattr(error, "strerror", None) or type(error).__name__
    )
