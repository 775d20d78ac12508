"""The three parts of the demo, for people."""

import math
from collections.abc import Sequence

from offramp.cli.demo_trial import HOLDOUT, VIEWERS, Findings
from offramp.cli.output.evidence import print_trial
from offramp.cli.output.terminal import number, print_table, say
from offramp.connector.store.records import Point
from offramp.engine.analysis.gains import Gain
from offramp.engine.policy.model import Model
from offramp.engine.wording import meaning_of_z, percent

_ROWS = 10


def print_gains(gains: Sequence[Gain], planned: Model, loss: float, budget: float) -> None:
    """`planned` is the model of the reordered lists."""
    say()
    say(f"1. What {percent(loss)} of relevance buys (modelled)", "bold")
    columns = ["Lists", ">Exposure", ">Z", ">Relevance lost", ">Lists changed"]
    rows = (
        (
            gain.name,
            gain.score.exposure,
            gain.strict_max,
            percent(gain.score.relevance_lost or 0),
            f"{gain.rewirings:,}",
        )
        for gain in gains
    )
    print_table(None, columns, rows)
    say(f"Exposure counts the harmful items in a visit of {planned.visit_length:g}.")
    say(f"From the worst start, Z counts the {meaning_of_z(planned.escape, planned.stop)}.")
    say("Demotion, the usual practice, lowers the score of each harmful item. Offramp's row is:")
    say(
        f"  offramp plan ITEMS EDGES --reorder --rewire-from any --max-relevance-loss {loss:g} "
        f"--escape {planned.escape} --budget {budget:g}"
    )


def print_stream(points: Sequence[Point], model: Model, budget: float, final: float) -> None:
    """A row for each stretch of the stream: its highest Z, and what the worker did."""
    say()
    say("2. A rabbit hole forms and later fades, and the worker follows it (modelled)", "bold")
    how = "reorders" if model.reorder else "only swaps"
    say(f"Here it {how}, and Z counts the {meaning_of_z(model.escape, model.stop)}.")
    say(f"Its budget is {budget:g}.")
    rows, step = [], math.ceil(len(points) / _ROWS)
    for stretch in (points[at : at + step] for at in range(0, len(points), step)):
        worst = max(stretch, key=lambda point: point.peak)
        rewired, undone = sum(p.rewired for p in stretch), sum(p.undone for p in stretch)
        acts = [f"{rewired} rewired"] * (rewired > 0) + [f"{undone} undone"] * (undone > 0)
        over = worst.peak > budget
        verdict = "closed trap" if math.isinf(worst.peak) else "over budget" if over else ""
        rows.append((worst.peak, verdict, ", ".join(acts), worst.max_segregation if over else None))
    print_table(None, [">Highest Z", "", "Offramp", ">Back to"], rows)
    rewired, undone = sum(p.rewired for p in points), sum(p.undone for p in points)
    say(f"It made {rewired:,} rewirings, and undid {undone:,}. Z is {number(final)} at the end.")


def print_findings(found: Findings) -> None:
    say()
    say(f"3. A trial on {VIEWERS:,} simulated viewers (observed in their log)", "bold")
    say(f"They go through the re-ranker with the plan of part 1. {percent(HOLDOUT)} are held out.")
    say(f"offramp visits, on the holdout: {found.visits.summary()}")
    say(f"offramp calibrate: {found.calibration.summary()}")
    say("offramp experiment:")
    print_trial(found.experiment)
