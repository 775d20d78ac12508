"""The command line's flags as Python keywords, in calls and in messages."""

import difflib
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, TypedDict

from offramp.connector.ingest.files.options import ReadOptions
from offramp.engine.errors import InputError
from offramp.engine.policy.model import Model

log = logging.getLogger("offramp.api")

_PLAN_ONLY = "spares", "exposure_budget", "max_relevance_loss"


class Options(TypedDict, total=False):
    """The fields of `Model` and of `ReadOptions`, which are also the command line's flags."""

    slots: int
    tau: float
    clicks: str | Sequence[float]
    stop: float
    harm_threshold: float
    unlabelled: str
    escape: int
    labelled_spares: bool
    visit_length: float
    rewire_from: str
    harmful_labels: str | Sequence[object]
    neutral_labels: str | Sequence[object]
    id_column: str | int
    label_column: str | int
    title_column: str | int
    source_column: str | int
    target_column: str | int
    rank_column: str | int
    score_column: str | int
    clicks_column: str | int
    traffic_column: str | int
    version_column: str | int
    deleted_column: str | int
    withdrawn_column: str | int
    scores: str
    self_links: str
    allow_mismatch: bool
    encoding: str
    decimal: str
    sheets: str | Sequence[str]
    edge_type: str


def split_options(options: Options) -> tuple[Model, ReadOptions]:
    given: dict[str, Any] = dict(options)
    for name in given.keys() - Options.__annotations__.keys():
        close = difflib.get_close_matches(name, Options.__annotations__, n=1)
        raise TypeError(f"There is no option {name!r}." + "".join(f" Try {c!r}." for c in close))
    model = Model(**{f.name: given.pop(f.name) for f in fields(Model) if f.name in given})
    return model, ReadOptions.of(**given)


def check_top(top: int) -> None:
    if top < 0:
        raise InputError(f"top is {top}, but must be 0 or more.")


def log_notes(notes: list[str]) -> None:
    for note in notes:
        log.warning("%s", _keywords(note))


@contextmanager
def in_keywords() -> Iterator[None]:
    """Raise each InputError again with keywords in place of its flags."""
    try:
        yield
    except InputError as error:
        raise InputError(_keywords(str(error))) from None


def _keywords(message: str) -> str:
    """Rewrite the flags in a message as the keywords that stand for them in Python.

    >>> _keywords("Pass --rank-column none.")
    "Pass rank_column='none'."
    """
    longest_first = sorted((*Options.__annotations__, *_PLAN_ONLY), key=len, reverse=True)
    flags = "|".join(name.replace("_", "-") for name in longest_first)
    words = "none|two-hops|harmful|neutral|cp1252|shift_jis|a,b|similarity|distance|keep|measured"
    words += "|any"
    value = rf"(?: ({words}|[A-Z]{{4,}}|\d+|[.,])(?!\w))?"
    message = message.replace("--allow-mismatch", "allow_mismatch=True")
    return re.sub(
        f"--({flags}){value}",
        lambda flag: flag[1].replace("-", "_") + (f"={flag[2]!r}" if flag[2] else ""),
        message,
    )
