"""A page gets a recent count of the waiting events, or none, and never waits long for Kafka."""

import threading

from offramp.connector.retry import Unavailable
from offramp.worker.web.console import recent_lag
from offramp.worker.web.console.recent_lag import RecentLag
from tests.live import eventually


def test_pages_share_one_count():
    counts = iter([3, 4])
    lag = RecentLag(lambda _: next(counts))
    assert (lag(None), lag(None)) == (3, 3)


def test_an_old_count_is_not_passed_off_while_kafka_is_silent_or_away(monkeypatch):
    asked, answer = [], threading.Event()

    def count(_):
        asked.append(1)
        if len(asked) == 1:
            return 0
        answer.wait()
        raise Unavailable("Kafka is away.")

    lag = RecentLag(count)
    assert lag(None) == 0
    with monkeypatch.context() as patched:
        for name in "RENEW_SECONDS", "TRUSTED_SECONDS", "WAIT_SECONDS":
            patched.setattr(recent_lag, name, 0)
        assert lag(None) is lag(None) is None
        assert eventually(lambda: len(asked) > 1) and len(asked) == 2
    answer.set()
    eventually(lambda: lag(None) is None)
