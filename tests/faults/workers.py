"""Worker processes with their logs, and their servers."""

import contextlib
import re
import signal
import urllib.error
import urllib.request

from neo4j.exceptions import DriverError

from tests.live import eventually

_ENV = {"OFFRAMP_LOG_FORMAT": "text"}


def revive(site):
    """Start whichever server is down."""
    site.neo4j_server.start()
    site.kafka_server.start()
    with contextlib.suppress(DriverError):
        site.state()  # A failure makes the driver drop its dead connections.


class Worker:
    def __init__(self, site, folder, *arguments, **env):
        self._site, self._log = site, folder / f"worker-{len(list(folder.glob('worker-*')))}.log"
        with self._log.open("w") as log:
            self.process = site.worker(*arguments, log=log, **_ENV | env)

    @property
    def log(self):
        return self._log.read_text()

    def until(self, check, seconds=120):
        """Wait for something that needs this worker alive."""

        def alive_and_checked():
            assert self.process.poll() is None, f"the worker has exited:\n{self.log}"
            return check()

        return eventually(alive_and_checked, seconds)

    def said(self, text):
        self.until(lambda: text in self.log)

    def writes(self, state):
        return state.get("writer", "").endswith(f":{self.process.pid}")

    def applied(self, events):
        """Wait until exactly so many events are committed."""
        self.until(lambda: self._site.state().get("events", 0) >= events)
        assert self._site.state()["events"] == events

    @property
    def address(self):
        return self.until(lambda: re.search(r"http://127\.0\.0\.1:\d+", self.log))[0]

    def get(self, route):
        """The status and the text of one of its routes."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            reply = direct.open(self.address + route, timeout=60)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            return reply.status, reply.read().decode()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def terminate(self):
        self.process.terminate()
        self.ends(0)

    def ends(self, *statuses):
        assert self.process.wait(180) in statuses, self.log
        assert "Traceback" not in self.log, self.log
        return self.log
