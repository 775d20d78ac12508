"""The label columns of an items table as harm from 0 to 1."""

import difflib
import re

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.labels import Categories, categories_of, harm_of, plain_label
from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.fields.values import MISSING, SPACES
from offramp.connector.ingest.files.formats.table import Table
from offramp.engine.arrays import Floats
from offramp.engine.wording import counted, listed, shown

_HARMLESS = re.compile(
    "(is|p|prob)?(safe|neutral|benign|harmless|clean|approved|allowed|ok|non?t?(toxic|harmful))"
    "(score|prob|probability)?"
)


def read_labels(rows: pl.DataFrame, table: Table) -> Floats:
    """Return each row's harm, or NaN if it has no label. One that is not understood is an error.

    Of several label columns, the highest harm counts.
    """
    roles = [role for role in rows.columns if role.partition(" ")[0] == "label"]
    text = pl.concat(rows[role].fill_null("") for role in roles)
    if "verdict" in rows.columns and len(roles) == 1:
        ungraded = text.str.strip_chars(SPACES).str.to_lowercase().is_in(MISSING)
        text = rows["verdict"].fill_null("").zip_with(ungraded, text)
    spellings = text.unique(maintain_order=True).to_list()
    categories = Categories(table.options.harmful_labels, table.options.neutral_labels)
    if categories and not table.is_part:
        check_categories_occur(categories, spellings, table)
    if not categories:
        for role in roles:
            _check_true_means_harmful(table.columns[role], rows[role], table)
    harms = list(map(categories.harm_of if categories else harm_of, spellings))
    if unknown := [label for label, harm in zip(spellings, harms, strict=True) if harm is None]:
        column, row = divmod((text == unknown[0]).arg_true()[0], len(rows))
        raise table.error(_advice(unknown, table.columns[roles[column]], table), rows["line"][row])
    values = text.replace_strict(spellings, harms, return_dtype=pl.Float64)
    if categories:
        _note_categories(text, values, table)
    if grades := int(values.is_between(0, 1, closed="none").sum()):
        table.note(f"{counted(grades, 'label')} between 0 and 1, read as grades of harm.")
    harm: Floats = np.fmax.reduce(values.to_numpy().reshape(len(roles), -1))
    return harm


def _check_true_means_harmful(column: str, cells: pl.Series, table: Table) -> None:
    """Refuse flags or grades in a column such as `is_safe`, which would be read upside down."""
    if _HARMLESS.fullmatch(plain_name(column)):
        words = {plain_label(cell) for cell in cells.drop_nulls().head(100)}
        if not words & {"harmful", "neutral", "safe"}:
            raise table.error(
                f"in {column!r}, true or a high grade would count as harmful. Name the value that "
                "is harmful, as in --harmful-labels false, or give a column of harm."
            )


def check_categories_occur(categories: Categories, labels: list[str], table: Table) -> None:
    """Refuse --harmful-labels if none of them occurs, or if one seems misspelt."""
    present = set[str]().union(*map(categories_of, labels))
    for absent in sorted(categories.harmful - present):
        others = sorted(present - categories.harmful - categories.neutral)
        close = difflib.get_close_matches(absent, others, 1, 0.8)
        if close or not categories.harmful & present:
            found = _some([plain_label(label) for label in labels])
            hint = f"Did you mean {close[0]!r}?" if close else f"It has {found}."
            hint += "" if close else " --label-column names another column."
            raise table.error(f"no item has the label {absent!r} of --harmful-labels. {hint}")
        table.note(f"no item has the label {absent!r} of --harmful-labels.")


def _note_categories(text: pl.Series, harms: pl.Series, table: Table) -> None:
    for side, on_side in ("harmful", harms == 1), ("neutral", harms == 0):
        counts = text.filter(on_side).alias("label").value_counts()
        if rows := counts.sort("count", "label", descending=[True, False]).rows():
            table.note(f"{side}: {listed((f'{shown(w)} ({n:,})' for w, n in rows), 20)}.")


def _advice(unknown: list[str], column: str, table: Table) -> str:
    problem = f"the label {shown(unknown[0])} in {column!r} is not known"
    problem += f", nor is {_some(unknown[1:])}." if unknown[1:] else "."
    if table.options.neutral_labels:
        return f"{problem} Add each to --harmful-labels or --neutral-labels."
    return (
        f"{problem} Use harmful/neutral, true/false, yes/no or a grade from 0 to 1, "
        "or name the harmful categories, as in --harmful-labels a,b."
    )


def _some(labels: list[str]) -> str:
    return listed(map(shown, labels), 8)
