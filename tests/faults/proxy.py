"""A relay in front of Neo4j that can halt a commit at a chosen moment."""

import contextlib
import socket
import threading
from urllib.parse import urlsplit

MOMENTS = "open", "unsent", "sent", "unanswered"
"""The transaction has begun to write; COMMIT is held back; it is passed on; its answer is held."""

_COMMIT = b"\x00\x02\xb0\x12\x00\x00"
_FENCED = b"offramp_epoch"
"""Only the writer's transactions carry this."""


class Hold:
    """Catches the writer's next transaction whose bytes hold `marker`."""

    def __init__(self, moment, marker):
        assert moment in MOMENTS
        self.moment, self.marker = moment, marker
        self._reached, self._decided, self._cut = threading.Event(), threading.Event(), False

    def wait(self, seconds=120):
        assert self._reached.wait(seconds), f"no commit with {self.marker} in {seconds} s"
        return self

    def cut(self):
        self._cut = True
        self._decided.set()

    def release(self):
        self._decided.set()

    def halt(self):
        self._reached.set()
        self._decided.wait()
        if self._cut:
            raise ConnectionAbortedError


class Proxy:
    def __init__(self, neo4j_uri):
        target = urlsplit(neo4j_uri)
        self._target = target.hostname, target.port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.uri = f"bolt://127.0.0.1:{self._listener.getsockname()[1]}"
        self._hold, self._holds, self._lock = None, [], threading.Lock()
        _spawn(self._accept)

    def close(self):
        _hang_up(self._listener)
        self._listener.close()
        for hold in self._holds:
            hold.cut()

    def hold(self, moment, marker=b"relevance"):
        """By default, of a commit that writes lists."""
        self._hold = hold = Hold(moment, marker)
        self._holds.append(hold)
        return hold

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                _spawn(self._serve, self._listener.accept()[0])

    def _serve(self, client):
        with client, contextlib.suppress(OSError), socket.create_connection(self._target) as server:
            for end in client, server:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            awaited = []
            answers = _spawn(self._answers, client, server, awaited)
            with contextlib.suppress(OSError):
                self._requests(client, server, awaited)
            _hang_up(client, server)
            answers.join()

    def _requests(self, client, server, awaited):
        transaction = bytearray()
        while data := client.recv(1 << 20):
            transaction += data
            committing = transaction.endswith(_COMMIT)
            hold = self._catch(transaction, committing)
            moment = hold and hold.moment
            if moment == "unsent":
                hold.halt()
            elif moment == "unanswered":
                awaited.append(hold)
            server.sendall(data)
            if moment in ("open", "sent"):
                hold.halt()
            if committing or (_FENCED not in transaction and len(transaction) > 1000):
                transaction.clear()

    def _answers(self, client, server, awaited):
        with contextlib.suppress(OSError):
            while data := server.recv(1 << 20):
                # Two zeros alone only keep the connection alive.
                if awaited and data.strip(b"\0"):
                    awaited.pop().halt()
                client.sendall(data)
        _hang_up(client, server)

    def _catch(self, transaction, committing):
        with self._lock:
            hold = self._hold
            due = hold and (committing or hold.moment == "open")
            if due and _FENCED in transaction and hold.marker in transaction:
                self._hold = None
                return hold
        return None


def _spawn(work, *arguments):
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _hang_up(*ends):
    for end in ends:
        with contextlib.suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
