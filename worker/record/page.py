"""The record as one HTML file, with no scripts and no outside assets, that prints well."""

import base64
import hashlib
import math
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from offramp.engine.evidence.trial import interval, signed, title_of
from offramp.engine.policy.policy import SETTINGS
from offramp.engine.wording import counted, listed, percent
from offramp.worker.monitoring.logs import plain
from offramp.worker.record.period import DAY, PeriodRecord, has_budget

_MOST_LISTED = 200


def render(record: PeriodRecord) -> str:
    from offramp.connector.charts import COLOURS
    from offramp.worker.record.charts import daily_chart  # Matplotlib is slow to import.

    colours = "".join(f"--{name}: {value}; " for name, value in COLOURS.items())
    style = f":root {{ {colours}}}\n{_read('record.css')}"
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    templates = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: plain(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "figure": _figure,
        "duration": duration,
        "counted": counted,
        "percent": percent,
        "signed": signed,
        "interval": interval,
        "title_of": title_of,
        "has_budget": has_budget,
        "grouped": "{:,}".format,
        "clock": lambda at: f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S}",
    }
    return templates.from_string(_read("record.html")).render(
        record=record,
        summary=summary(record),
        settings=_settings(record),
        z_chart=daily_chart(record, "highest_segregation", "max_segregation", "budget"),
        exposure_chart=daily_chart(record, "highest_exposure", "exposure", "exposure_budget"),
        version=version("offramp"),
        style=Markup(style),
        content_policy=f"default-src 'none'; style-src 'sha256-{digest}'; base-uri 'none'",
    )


def summary(record: PeriodRecord) -> str:
    """The time watched, over budget and in doubt. Time that is not known never counts as good."""
    seconds = record.seconds
    if not seconds.watched:
        return (
            "No worker watched this graph in the period, so no time is known to be within budget."
        )
    whole = seconds.not_watched < 60
    rest = f" Nothing is known of the other {duration(seconds.not_watched)}."
    said = f"A worker watched the graph for {duration(seconds.watched)}.{'' if whole else rest}"
    over, doubt = (
        f"for {duration(part)}" if part else "at no time"
        for part in (seconds.over_budget, seconds.in_doubt)
    )
    said += " While watched, the modelled figures"
    if seconds.without_budget == seconds.watched and not seconds.over_budget:
        return f"{said} had no budget, and were in doubt {doubt}."
    said += f" were over budget {over}, and in doubt {doubt}."
    unset = seconds.without_budget
    return f"{said} There was no budget for {duration(unset)}." if unset else said


def duration(seconds: float) -> str:
    """
    >>> duration(0), duration(0.2), duration(5400), duration(3 * 86_400 + 7200)
    ('none', '1 s', '1 h 30 min', '3 d 2 h')
    """
    left = math.ceil(seconds)
    parts: list[str] = []
    for unit, size in ("d", DAY), ("h", 3600), ("min", 60), ("s", 1):
        count, left = divmod(left, size)
        if count or parts:
            parts.append(f"{count:,} {unit}" if count else "")
    return " ".join(filter(None, parts[:2])) or "none"


def _settings(record: PeriodRecord) -> list[tuple[str, str, str, str]]:
    """Each setting's name, its values at the start and at the end, and its meaning."""
    first, last = record.first_policy, record.last_policy or {}
    return [
        (
            name,
            _value(first.get(name)) if first else "",
            _value(last.get(name)),
            SETTINGS[name].help.replace("`", "") if name in SETTINGS else "",
        )
        for name in {**last, **(first or {})}
    ]


def _value(value: object) -> str:
    if value is None or value in ("", []):
        return "none"
    if isinstance(value, list):
        words = (" → ".join(each) if isinstance(each, list) else each for each in value)
        return listed(words, _MOST_LISTED)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _figure(value: float | None) -> str:
    if value is None or math.isinf(value):
        return "not known" if value is None else "∞"
    return f"{value:,.1f}" if abs(value) >= 10 else f"{value:.3g}"


def _read(name: str) -> str:
    return files("offramp.worker.record").joinpath(name).read_text(encoding="utf-8")
