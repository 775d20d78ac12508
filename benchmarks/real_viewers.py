"""Modelled beside observed on Wikispeedia's real visits, and the fit on a simulated log.

Wikispeedia has no recommender. The lists here are each article's next articles in the visits of
half of the players, the most frequent first. All figures are then for the other half.
"""

import logging
from importlib import import_module

import numpy as np
import polars as pl

from benchmarks.headlines import shared
from benchmarks.measuring import print_header, print_row
from offramp import api
from offramp.engine.evidence.trial import signed

viewers = import_module("tests.engine.evidence.simulated")  # The tests are not typed.
DATA = shared.FOLDER / "data" / "wikispeedia"
SUBJECTS = ("Science", "History", "Religion")
FIGURES = ("exposure", "exposure_share", "mean_run", "return_rate")


def simulated(visits: int) -> None:
    weights, lean, length = 1 / np.arange(1, 11) ** 0.8, 2.5, 12.0
    harm, lists = viewers.site(2000, 10)
    log = viewers.walk(harm, lists, weights, lean, length, visits)
    items, edges = viewers.tables(harm, lists)
    found = api.calibrate(items, edges, log).settings
    errors = np.array(found["clicks"]) / (weights / weights.sum()) - 1
    print_header("Simulated visits", "Worst weight", "Lean", "Visit length")
    misses = errors[np.abs(errors).argmax()], found["lean"] / lean - 1
    print_row([f"{visits:,}", *map(signed, (*misses, found["visit_length"] / length - 1))])


def wikispeedia(slots: int) -> None:
    items, views = DATA / "items.csv.gz", pl.read_csv(DATA / "views.csv.gz")
    first = pl.col("viewer").str.slice(1).cast(pl.Int32) % 2 == 0
    moves = views.filter(first).select(source=pl.col("item").shift().over("session"), target="item")
    counts = moves.drop_nulls().group_by("source", "target").len("count").sort(pl.all())
    counts = counts.filter(pl.col("source") != pl.col("target"))
    print_header("Subject", "Figure", "Observed", "Modelled: defaults", "Fitted", "Measured clicks")
    for subject in SUBJECTS:
        labels = {"label_column": "category", "harmful_labels": subject}
        other = items, counts, views.filter(~first)
        found = api.calibrate(*other, slots=slots, **labels)
        starts = views.filter(first).group_by("session").first()["item"].value_counts()
        known = pl.read_csv(items).join(starts, left_on="id", right_on="item", how="left")
        length = len(views.filter(first)) / starts["count"].sum()
        measured = api.calibrate(
            known.fill_null(0),
            *other[1:],
            slots=slots,
            clicks="measured",
            traffic_column="count",
            visit_length=length,
            **labels,
        ).predicted["current"]
        for name in FIGURES:
            real = getattr(found.observed, name)
            models = found.predicted["defaults"], found.predicted["fitted"], measured
            cells = (f"{(x := getattr(m, name)):.3g} ({signed(x / real - 1)})" for m in models)
            print_row([subject, name, f"{real:.3g}", *cells])
    followed = found.clicks / (found.views - found.visits)
    print(f"\nWith {slots} slots, {100 * followed:.0f} % of the moves went to a served entry.")


def main(visits: int = 40_000, slots: int = 50) -> None:
    logging.getLogger("offramp.api").setLevel(logging.ERROR)
    simulated(visits)
    print()
    if DATA.exists():
        wikispeedia(slots)
    else:
        print("Skipped Wikispeedia: its visits are not beside this checkout.")
