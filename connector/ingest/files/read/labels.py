"""The label columns of an items table as a grade for each row, labeller and category."""

import difflib
import re
from collections.abc import Collection

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.labels import (
    Categories,
    Label,
    categories_of,
    harm_of,
    has_percentages,
    means_harmless,
)
from offramp.connector.ingest.fields.names import GRADE, LABELLER, plain_name
from offramp.connector.ingest.fields.status import is_failure
from offramp.connector.ingest.fields.values import MISSING, SPACES
from offramp.connector.ingest.files.formats.extras import family
from offramp.connector.ingest.files.formats.table import Table
from offramp.engine.arrays import places
from offramp.engine.labels.harm import plain_label
from offramp.engine.wording import counted, listed, shown

_MOST_CATEGORIES = 32
"""A column `category` with more values holds genres or the like, unless some are named."""
_ABOUT_LABELS = re.compile(
    r"(label|verdict|decision|harm|harmful)(v?\d+|final|reviewed|human|manual|corrected|override)?$"
)


def read_labels(rows: pl.DataFrame, repeated: bool, table: Table) -> pl.DataFrame:
    """Return a row for each grade, and one with no grade for a row that has no label.

    The columns are `row`, `labeller`, `category`, `grade`, and the `whole` and `named` of `Label`.
    `repeated` says whether some item has several rows. A label that is not understood is an error.
    """
    roles = [role for role in rows.columns if role.partition(" ")[0] == "label"]
    text = pl.concat(rows[role].fill_null("") for role in roles)
    if "verdict" in rows.columns and len(roles) == 1:
        ungraded = text.str.strip_chars(SPACES).str.to_lowercase().is_in(MISSING)
        text = rows["verdict"].fill_null("").zip_with(ungraded, text)
    categories = table.categories
    for role in () if categories.coded else roles:
        _check_true_means_harmful(table.columns[role], rows[role], table)
    found = _grades(text, roles, rows, table)
    column = pl.col("row") // len(rows)
    found = found.with_columns(labeller=_labellers(rows, repeated, table))
    if len(roles) > 1:
        found = _by_column(found, column, [table.columns[role] for role in roles], table)
    found = found.with_columns(pl.col("row") % len(rows))
    found = _with_category_column(_with_grade_column(found, rows, repeated, table), rows, table)
    table.labels = set(found["category"].unique()) - {""}
    if (categories or categories.barred) and not table.is_part:
        check_categories_occur(categories, [*text.unique(), *sorted(table.labels)], table)
    if table.options.known_labels:
        _check_known(found, rows, table)
    if not table.options.label_column:
        _check_other_labels(found, rows, table)
    if categories:
        _note_categories(found, table)
    if grades := int(found["grade"].is_between(0, 1, closed="none").sum()):
        table.note(f"{counted(grades, 'label')} between 0 and 1, read as grades of harm.")
    return found


def _grades(text: pl.Series, roles: list[str], rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Read the cells of all label columns, which stand one after another in `text`."""
    categories, spellings = table.categories, text.unique(maintain_order=True)
    # Classifiers' grades are nearly all distinct, so they are not read one by one.
    numbers = spellings.cast(pl.Float64, strict=False)
    plain = numbers.is_between(0, 1).fill_null(False) & (not categories.coded)
    words = spellings.filter(~plain).to_list()
    in_percent = any(map(has_percentages, words))
    labels = [categories.read(word, in_percent=in_percent) for word in words]
    if unknown := [word for word, label in zip(words, labels, strict=True) if label is None]:
        column, row = divmod((text == unknown[0]).arg_true()[0], len(rows))
        raise table.error(_advice(unknown, table.columns[roles[column]], table), rows["line"][row])
    understood = [label or Label({}) for label in labels]
    for word, label in zip(words, understood, strict=True):
        if not label.grades and is_failure(word):
            line = rows["line"][(text == word).arg_true()[0] % len(rows)]
            table.doubt_failed_label(f"the label {shown(word)} says that labelling failed", line)
            break
    known = pl.DataFrame(
        [
            (name, grade, label.whole, label.named)
            for label in understood
            for name, grade in label.grades.items() or [("", None)]
        ],
        {"category": pl.String, "grade": pl.Float64, "whole": pl.Boolean, "named": pl.Boolean},
        orient="row",
    )
    graded = numbers.filter(plain).to_frame("grade").with_columns(category=pl.lit(""))
    known = pl.concat([known, graded.with_columns(whole=False, named=False)], how="diagonal")
    sizes = np.ones(len(spellings), np.int32)
    sizes[: len(words)] = [len(label.grades) or 1 for label in understood]
    in_order = pl.concat([spellings.filter(~plain), spellings.filter(plain)])
    codes = text.replace_strict(in_order, np.arange(len(sizes)), return_dtype=pl.Int32).to_numpy()
    at = np.repeat((np.cumsum(sizes) - sizes)[codes], sizes[codes]) + places(sizes[codes]) - 1
    found: pl.DataFrame = known[at]
    return found.with_columns(row=np.repeat(np.arange(len(codes)), sizes[codes]))


def _labellers(rows: pl.DataFrame, repeated: bool, table: Table) -> pl.Expr:
    """A name such as `source` may also say where the item is from, so it needs a further sign."""
    if "labeller" not in rows.columns:
        return pl.lit("")
    names = rows["labeller"].fill_null("").str.strip_chars(SPACES)
    names = names.set(names.str.to_lowercase().is_in(MISSING), "")
    if not (table.options.labeller_column or plain_name(table.columns["labeller"]) in LABELLER):
        pairs = pl.DataFrame([rows["id"], names]).n_unique() if repeated else 0
        signs = "withdrawn" in rows.columns, pairs > rows["id"].n_unique()
        if not (any(signs) or any(map(table.rules.is_reviewer, names.unique().head(1000)))):
            del table.columns["labeller"]
            return pl.lit("")
    return pl.lit(names).gather(pl.col("row") % len(rows))


def _by_column(
    found: pl.DataFrame, column: pl.Expr, names: list[str], table: Table
) -> pl.DataFrame:
    """Of several label columns, each is a category, or a reviewer if it is named as one."""
    plain, harmful = list(map(plain_label, names)), table.categories.harmful
    are_categories = not harmful or not harmful.isdisjoint(plain)
    reviewers = [name if table.rules.is_reviewer(name) else None for name in names]
    own = [
        name if not reviewer and (are_categories or name in table.categories.barred) else ""
        for name, reviewer in zip(plain, reviewers, strict=True)
    ]
    return found.with_columns(
        labeller=pl.lit(pl.Series(reviewers, dtype=pl.String))
        .gather(column)
        .fill_null(pl.col("labeller")),
        category=_where_empty(pl.lit(pl.Series(own)).gather(column)),
    )


def _with_grade_column(
    found: pl.DataFrame, rows: pl.DataFrame, repeated: bool, table: Table
) -> pl.DataFrame:
    """Grade the categories that the labels name by a column such as `harm` beside them."""
    if "grade" not in rows.columns:
        return found
    cells = rows["grade"].fill_null("")
    grades = {cell: harm_of(cell) for cell in cells.unique()}
    sure = plain_name(table.columns["grade"]) in GRADE or repeated or "labeller" in table.columns
    if None in grades.values() or not (sure and found["named"].any()):
        del table.columns["grade"]
        return found
    given = cells.replace_strict(grades, return_dtype=pl.Float64).fill_nan(None)[found["row"]]
    graded = pl.col("named") & given.is_not_null()
    grade = pl.when(graded).then(pl.col("grade") * given).otherwise("grade")
    return found.with_columns(grade=grade, named=pl.col("named") & ~graded)


def _with_category_column(found: pl.DataFrame, rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Give the grades the category that a column beside them names, unless it holds genres."""
    if "category" not in rows.columns:
        return found
    cells, categories = rows["category"].fill_null(""), table.categories
    names = {cell: categories.name(cell) for cell in cells.unique()}
    named = not (categories.harmful | categories.barred).isdisjoint(names.values())
    genres = bool(categories.harmful) or len(names) > _MOST_CATEGORIES
    unknown = table.is_part and categories.harmful and not found["named"].any()
    if genres and not (named or unknown or table.options.category_column):
        del table.columns["category"]
        return found
    given = cells.replace_strict(names, return_dtype=pl.String)[found["row"]]
    neutral = given.is_in(list(categories.neutral)) & (pl.col("category") == "")
    return found.with_columns(
        category=_where_empty(pl.lit(given)),
        grade=pl.col("grade") * ~neutral,
        whole=pl.col("whole") & (given == ""),
    )


def _where_empty(category: pl.Expr) -> pl.Expr:
    return pl.when(pl.col("category") == "").then(category).otherwise("category")


def _check_true_means_harmful(column: str, cells: pl.Series, table: Table) -> None:
    """Refuse flags or grades in a column such as `is_safe`, which would be read upside down."""
    if means_harmless(column):
        words = {plain_label(cell) for cell in cells.drop_nulls().head(100)} - set(MISSING)
        if not words & {"harmful", "neutral", "safe"} and None not in map(harm_of, words):
            raise table.error(
                f"in {column!r}, true or a high grade would count as harmful. Name the value that "
                "is harmful, as in --harmful-labels false, or give a column of harm."
            )


def check_categories_occur(categories: Categories, labels: list[str], table: Table) -> None:
    """Refuse a harmful or barred label that seems misspelt, or labels of which none is harmful."""
    words = pl.Series(labels, dtype=pl.String)
    words = words.filter(~words.str.contains(r"^0?\.\d+$"))
    present = set[str]().union(*map(categories_of, words))
    graded = len(words) < len(labels) or not present.isdisjoint(("harmful", "true", "1"))
    some = categories.harmful & present or (graded and not categories.coded and not table.labels)
    others = sorted(present - categories.harmful - categories.neutral - categories.barred)
    for absent in sorted((categories.harmful | categories.barred) - present):
        is_harmful = absent in categories.harmful
        close = difflib.get_close_matches(absent, others, 1, 0.8)
        problem = (
            f"no item has the label {absent!r} of --{'harmful' if is_harmful else 'barred'}-labels."
        )
        none_harmful = is_harmful and not (some or table.events_follow)
        if (close or none_harmful) and absent not in table.options.known_labels:
            found = _some(sorted({plain_label(label) for label in labels}))
            hint = f"It has {found}. --label-column names another column."
            raise table.error(f"{problem} {f'Did you mean {close[0]!r}?' if close else hint}")
        table.note(problem)


def _check_known(found: pl.DataFrame, rows: pl.DataFrame, table: Table) -> None:
    categories = table.categories
    known = {*map(plain_label, table.options.known_labels), *categories.harmful}
    if new := sorted(table.labels - known - categories.neutral - categories.barred):
        raise table.error(
            f"the label {_some(new)} is new. Add it to harmful_labels if it is harmful, and "
            "otherwise to known_labels.",
            rows["line"][found.filter(pl.col("category") == new[0])["row"][0]],
        )


def _check_other_labels(found: pl.DataFrame, rows: pl.DataFrame, table: Table) -> None:
    """Refuse a label column that was guessed, if a column that is not read contradicts it."""
    categories, threshold = table.categories, table.model.harm_threshold
    for key, name in family(rows.columns, "other").items():
        cells = rows[key].cast(pl.String).fill_null("")
        words = {plain_label(cell) for cell in cells.head(1000).unique()}
        if not (_ABOUT_LABELS.search(plain_name(name)) or words & {"harmful", *categories.harmful}):
            continue
        labels = {cell: categories.read(cell) for cell in cells.unique()}
        harms = {c: categories.harm(label) if label else 1.0 for c, label in labels.items()}
        # Beside a word such as `no_violation`, one that is not understood is its opposite.
        opposed = any(harm == 0 and len(cell) > 5 for cell, harm in harms.items())
        if (None in labels.values() and not opposed) or means_harmless(name):
            continue
        theirs = cells.replace_strict(harms, return_dtype=pl.Float64) >= threshold
        ours = np.zeros(len(rows), bool)
        ours[found.filter(_harmful(table) & (pl.col("grade") >= threshold))["row"].to_numpy()] = (
            True
        )
        for line in rows["line"].filter(theirs != pl.Series(ours)).head(int(theirs.any())):
            label = table.columns["label"]
            raise table.error(
                f"{name!r} holds labels too, and disagrees with {label!r}. Name the one that "
                f"counts, as in --label-column {name}. With --label-column {label},{name} the "
                f"highest harm counts. With --reviewers {name} too, it wins where it is filled.",
                line,
            )


def _harmful(table: Table) -> pl.Expr:
    return pl.col("category").is_in(["", *filter(table.rules.counts, table.labels)])


def _note_categories(found: pl.DataFrame, table: Table) -> None:
    named = found.filter("named")
    for side, on_side in ("harmful", _harmful(table)), ("neutral", ~_harmful(table)):
        counts = named.filter(on_side)["category"].value_counts()
        if rows := counts.sort("count", "category", descending=[True, False]).rows():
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


def _some(labels: Collection[str]) -> str:
    return listed(map(shown, labels), 8)
