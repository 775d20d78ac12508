"""From the words, numbers or categories of a label column to harm from 0 to 1."""

import difflib
import math
import re
import unicodedata

import polars as pl

from offramp.connector.files.formats.table import NOTHING, SPACES, Table
from offramp.engine.arrays import Floats
from offramp.engine.wording import counted, listed, shown

_YES = "harmful true t yes y wahr vrai verdadero verdadeiro vero waar ja oui sí si sim"
_NO = "neutral harmless benign safe false f no n falsch faux falso onwaar nein nee non não"
_WORDS = (
    dict.fromkeys(_YES.split(), 1.0)
    | dict.fromkeys([*_NO.split(), "not harmful", "non-harmful", "not_harmful"], 0.0)
    | dict.fromkeys(NOTHING, math.nan)
)
_GRADE = re.compile(r"\+?((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(%?)")
_SEVERAL = re.compile(r"""[;|,:\[\]{}"']""")


def read_labels(rows: pl.DataFrame, table: Table) -> Floats:
    """NaN for an item with no label. A label that is not understood is an error."""
    text = rows["label"].fill_null("")
    if "verdict" in rows.columns:
        ungraded = text.str.strip_chars(SPACES).str.to_lowercase().is_in(NOTHING)
        text = rows["verdict"].fill_null("").zip_with(ungraded, text)
    spellings = text.unique(maintain_order=True).to_list()
    plain = [_plain(label) for label in spellings]
    by_category = table.options.harmful_labels or table.options.neutral_labels
    harms = _categories(plain, table) if by_category else [_harm(label) for label in plain]
    if unknown := [label for label, harm in zip(spellings, harms, strict=True) if harm is None]:
        raise table.error(_advice(unknown, table), rows["line"].filter(text == unknown[0])[0])
    values = text.replace_strict(spellings, harms, return_dtype=pl.Float64)
    if by_category:
        for side, rows_of_side in (("harmful", values > 0), ("neutral", values == 0)):
            sizes = text.filter(rows_of_side & values.is_not_nan()).alias("label")
            counts = sizes.value_counts().sort("count", "label", descending=[True, False]).rows()
            if counts:
                table.note(f"{side}: {listed((f'{shown(w)} ({n:,})' for w, n in counts), 20)}.")
    elif grades := int(values.is_between(0, 1, closed="none").sum()):
        table.note(f"{counted(grades, 'label')} between 0 and 1, read as grades of harm.")
    harm: Floats = values.to_numpy()
    return harm


def _plain(label: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", label).strip(SPACES + "\"'").casefold().split())
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def _harm(label: str) -> float | None:
    if label in _WORDS:
        return _WORDS[label]
    if grade := _GRADE.fullmatch(label):
        value = float(grade[1].replace(",", ".")) / (100 if grade[2] else 1)
        return value if value <= 1 else None
    # Neo4j lists a node's labels, as in Item;Harmful.
    sides = _parts(label) & {"harmful", "neutral"}
    return _WORDS[sides.pop()] if len(sides) == 1 else None


def _parts(label: str) -> set[str]:
    return {label, *(part.strip() for part in _SEVERAL.split(label))} - {""}


def _categories(labels: list[str], table: Table) -> list[float | None]:
    """What is not named harmful is neutral, unless the neutral labels are named too."""
    harmful = {_plain(label) for label in table.options.harmful_labels}
    neutral = {_plain(label) for label in table.options.neutral_labels}
    parts = [_parts(label) for label in labels]
    present = set[str]().union(*parts)
    for absent in sorted(harmful - present):
        close = difflib.get_close_matches(absent, sorted(present - harmful - neutral), 1, 0.8)
        if close or not harmful & present:
            hint = f"Did you mean {close[0]!r}?" if close else f"It has {_some(labels)}."
            raise table.error(f"no item has the label {absent!r} of --harmful-labels. {hint}")
        table.note(f"no item has the label {absent!r} of --harmful-labels.")
    harms: list[float | None] = []
    for label, own in zip(labels, parts, strict=True):
        if own & harmful or (label == "harmful" and label not in neutral):
            harms.append(1.0)
        elif own & neutral:
            harms.append(0.0)
        else:
            harms.append(_harm(label) if neutral or label in NOTHING else 0.0)
    return harms


def _advice(unknown: list[str], table: Table) -> str:
    problem = f"the label {shown(unknown[0])} in {table.columns['label']!r} is not known"
    problem += f", nor is {_some(unknown[1:])}." if unknown[1:] else "."
    if table.options.neutral_labels:
        return f"{problem} Add each to --harmful-labels or --neutral-labels."
    return (
        f"{problem} Use harmful/neutral, true/false, yes/no or a grade from 0 to 1, "
        "or name the harmful categories, as in --harmful-labels a,b."
    )


def _some(labels: list[str]) -> str:
    return listed(map(shown, labels), 8)
