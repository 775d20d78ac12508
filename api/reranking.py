"""Ordering a site's own candidates by penalties, at the time of each request."""

from os import PathLike
from pathlib import Path
from typing import Any, Self

from offramp.connector.export import penalties as penalties_file
from offramp.connector.penalties.feed import Feed
from offramp.engine.errors import InputError
from offramp.engine.serving.reranker import PenaltyRanker


class Reranker(PenaltyRanker):
    """Puts a list of candidates in the order that leads to less harm. It is safe in threads."""

    _feed: Feed | None = None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """A re-ranker with the penalties that `offramp plan --penalties-out` wrote."""
        reranker = cls()
        reranker.reload(path)
        return reranker

    @classmethod
    def follow(cls, *, wait: float = 30, **settings: Any) -> Self:
        """A re-ranker that a thread keeps current from `penalties_topic`, or `penalties_file`.

        The settings are the worker's, and come from keywords, variables or `offramp.toml`. This
        waits up to `wait` seconds for the penalties. Until they come, lists stay unchanged. Call it
        after any fork, and `close` the result.
        """
        from offramp.engine.policy.declaration import suggestion
        from offramp.worker.config.settings import Settings
        from offramp.worker.config.sources import load_settings
        from offramp.worker.web.rerank.source import feed_of

        for name in settings.keys() - {"config", *Settings.model_fields}:
            hint = suggestion(name, Settings.model_fields)
            raise TypeError(f"There is no setting {name!r}. {hint}")
        reranker = cls()
        feed = reranker._feed = feed_of(reranker, load_settings(**settings))
        feed.start()
        feed.loaded.wait(wait)
        return reranker

    def reload(self, path: str | PathLike[str]) -> None:
        """Take new penalties while other threads go on. After an error, the old ones stay."""
        if self._feed:
            raise InputError("This re-ranker follows its own source. Use Reranker.load for a file.")
        self.replace(*penalties_file.read(Path(path)))

    @property
    def stale_seconds(self) -> float | None:
        """How long ago a re-ranker that follows a source last knew that it had the newest."""
        return self._feed.stale_seconds if self._feed else None

    def close(self) -> None:
        """Stop following. The penalties at hand stay in use."""
        if self._feed:
            self._feed.close()
