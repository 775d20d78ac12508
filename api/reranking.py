"""Ordering a site's own candidates by penalties, at the time of each request."""

from os import PathLike
from pathlib import Path
from typing import Self

from offramp.connector.penalties import file
from offramp.engine.serving.reranker import PenaltyRanker


class Reranker(PenaltyRanker):
    """Puts a list of candidates in the order that leads to less harm. It is safe in threads."""

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """A re-ranker with the penalties that `offramp plan --penalties-out` wrote."""
        reranker = cls()
        reranker.reload(path)
        return reranker

    def reload(self, path: str | PathLike[str]) -> None:
        """Take new penalties while other threads go on. After an error, the old ones stay."""
        self.replace(*file.read(Path(path)))
