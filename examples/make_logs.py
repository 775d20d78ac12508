"""Write views.csv and trial.csv, two logs of simulated viewers of the example site.

The viewers are drawn to harm, and leave sooner than the default model expects. The trial serves
the plan of docs/guides/real-viewers.md.
"""

import tempfile
from pathlib import Path

import polars as pl

from offramp.api import Reranker
from offramp.cli.main import app
from offramp.connector.ingest.files import read_graph
from offramp.engine import Model
from offramp.worker.simulation.trial import simulate_trial

HERE = Path(__file__).parent
FILES = HERE / "items.csv", HERE / "edges.csv"
PLAN = (
    "--reorder --rewire-from any --max-relevance-loss 0.02 --lean 2 --visit-length 6 --holdout 0.5"
)


def main() -> None:
    site = read_graph(*FILES, Model(lean=2, visit_length=6, clicks="reciprocal")).catalogue
    views = simulate_trial(site, Reranker(), 400).drop("arm", "watch_seconds")
    likes = views.gather_every(20).with_columns(event=pl.lit("like"))
    write(pl.concat([views.with_columns(event=pl.lit("view")), likes]), "views.csv")
    with tempfile.TemporaryDirectory() as folder:
        penalties = Path(folder, "penalties.json")
        arguments = ["plan", *FILES, *PLAN.split(), "--penalties-out", penalties]
        app(list(map(str, arguments)), standalone_mode=False)
        trial = simulate_trial(site, Reranker.load(penalties), 400, seed=1)
    write(trial.with_columns(pl.col("time").dt.offset_by("1mo")), "trial.csv")


def write(log: pl.DataFrame, name: str) -> None:
    log.sort("time", maintain_order=True).write_csv(HERE / name, datetime_format="%FT%TZ")


if __name__ == "__main__":
    main()
