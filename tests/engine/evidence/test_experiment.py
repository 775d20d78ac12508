"""A trial's figures against tea-tasting's, its error rates, and the logs that it must not trust."""

import numpy as np
import polars as pl
import pytest
import tea_tasting as tt

from offramp import api
from offramp.api import InputError
from tests.engine.evidence.simulated import daily_trials, misses

ITEMS = {"bad": 1, "good": 0}


def trial_log(viewers=1000, share=0.5, effect=0.0, seed=0, watch=1.0):
    rng = np.random.default_rng(seed)
    held, taste = rng.random(viewers) < share, rng.beta(1, 3, viewers)
    who = np.repeat(np.arange(viewers), rng.geometric(0.5, viewers))
    session = np.repeat(np.arange(len(who)), rng.geometric(0.15, len(who)))
    viewer = who[session]
    harmful = rng.random(len(viewer)) < np.where(held, taste, taste * (1 + effect))[viewer]
    return pl.DataFrame(
        {
            "viewer": viewer,
            "session": session,
            "item": np.where(harmful, "bad", "good"),
            "arm": np.where(held[viewer], "holdout", "treated"),
            "watch_time": rng.exponential(np.where(held[viewer], 60, 60 * watch)),
        }
    )


def test_the_fixed_sample_figures_equal_those_of_tea_tasting():
    log = trial_log(900, 0.3, -0.2)
    found = api.experiment(ITEMS, log, holdout=0.3)
    viewers = log.group_by("viewer", "arm").agg(
        harm=(pl.col("item") == "bad").sum(),
        views=pl.len(),
        visits=pl.col("session").n_unique(),
        watched=pl.col("watch_time").sum(),
    )
    metrics = {
        "exposure": tt.RatioOfMeans("harm", "visits"),
        "exposure_share": tt.RatioOfMeans("harm", "views"),
        "views": tt.RatioOfMeans("views", "visits"),
        "visits": tt.Mean("visits"),
        "watch_time": tt.RatioOfMeans("watched", "visits"),
        "sizes": tt.SampleRatio(0.7 / 0.3),
    }
    oracle = tt.Experiment(metrics, variant="arm").analyze(viewers, control="holdout")
    for name in list(metrics)[:-1]:
        ours, fixed, theirs = found.effects[name], found.effects[name].fixed_sample, oracle[name]
        assert [ours.holdout, ours.treated, ours.relative, fixed.p_value] == pytest.approx(
            [theirs.control, theirs.treatment, theirs.rel_effect_size, theirs.pvalue], rel=1e-8
        )
        ends = theirs.rel_effect_size_ci_lower, theirs.rel_effect_size_ci_upper
        assert (fixed.low, fixed.high) == pytest.approx(ends, rel=1e-8)
        assert ours.low < fixed.low and fixed.high < ours.high
    assert found.size_p_value == pytest.approx(oracle["sizes"].pvalue, rel=1e-8)


@pytest.mark.parametrize(("share", "truth"), [(0.5, 0.0), (0.1, 0.0), (0.5, -0.6)])
def test_looking_every_day_seldom_misleads(share, truth):
    """benchmarks/trials.py runs 1,000 trials of each kind."""
    rng, wrong, wrong_if_fixed = np.random.default_rng(1), 0, 0
    for _ in range(20):
        looks = daily_trials(rng, 1000, share, truth)
        harms = [look.effects["exposure"] for look in looks if look.balanced]
        wrong += any(misses(harm, truth) for harm in harms)
        wrong_if_fixed += any(misses(h.fixed_sample, truth) for h in harms if h.fixed_sample)
    assert wrong <= 1 < wrong_if_fixed


def test_the_verdict_states_the_gain_the_cost_and_the_prediction():
    found = api.experiment(
        ITEMS, trial_log(3000, 0.5, -0.4, watch=0.7), holdout=0.5, predicted=-0.8
    )
    harm = found.as_json()["effects"]["exposure"]
    assert harm["low"] < -0.4 < harm["high"] < 0 and found.outcome == "less_harm"
    assert "less harm per visit" in found.summary()
    assert "while watch_time per visit fell by" in found.summary()
    assert "promised more" in found.on_prediction() and found.more_viewers == 0


def test_a_treatment_that_removes_all_harm_or_adds_it_is_seen():
    log = trial_log(effect=-1)
    removed = api.experiment(ITEMS, log, holdout=0.5).effects["exposure"]
    assert removed.low == removed.relative == -1 and -1 < removed.high < -0.5
    swapped = api.experiment(ITEMS, log, holdout=0.5, arms="treated,holdout")
    assert swapped.outcome == "more_harm" and swapped.effects["exposure"].high is None


def test_harm_that_moves_to_items_with_no_label_is_named_in_the_verdict():
    log = trial_log()
    hidden = (pl.col("arm") == "treated") & (pl.col("item") == "bad")
    log = log.with_columns(item=pl.when(hidden).then(pl.lit("new")).otherwise("item"))
    assert "unlabelled views per visit rose" in api.experiment(ITEMS, log).summary()


def test_the_viewers_that_it_asks_for_bring_an_answer():
    early = api.experiment(ITEMS, trial_log(400, effect=-0.2), holdout=0.5, predicted=-0.2)
    assert early.outcome == "undecided" and "more viewers" in early.summary()
    later = trial_log(400 + early.more_viewers, effect=-0.2)
    assert api.experiment(ITEMS, later, holdout=0.5, predicted=-0.2).outcome == "less_harm"
    assert api.experiment(ITEMS, trial_log(12_000), holdout=0.5).outcome == "no_effect"
    too_much = api.experiment(ITEMS, trial_log(400), holdout=0.5, predicted=-0.8)
    assert too_much.outcome == "undecided" and "promised more" in too_much.on_prediction()
    few = api.experiment(ITEMS, trial_log(8, effect=-0.9), holdout=0.5)
    assert few.more_viewers is few.effects["exposure"].low is None
    first_day = api.experiment(ITEMS, trial_log(40), holdout=0.5)
    assert first_day.effects["exposure"].low is None and first_day.more_viewers > 1000


def test_a_biased_log_states_no_effect():
    log = trial_log(effect=-0.5)
    lost = log.filter((pl.col("arm") == "treated") | (pl.col("viewer") % 3 > 0))
    by_visit = pl.when(pl.col("session") % 2 == 0).then(pl.lit("holdout"))
    for biased, share, reason in [
        (lost, 0.5, "would give about"),
        (log, 0.1, "would give about"),
        (trial_log(share=0.1), None, "equal arms were assumed"),
        (log.filter(arm="treated"), 0.5, "holdout has no viewer"),
        (log.with_columns(arm=by_visit.otherwise(pl.lit("treated"))), 0.5, "in both arms"),
    ]:
        found = api.experiment(ITEMS, biased, holdout=share).as_json()
        assert not found["balanced"] and not found["effects"] and reason in found["bias"]


def test_a_number_that_is_the_same_for_all_or_below_zero_shows_no_effect():
    opens = pl.col("session").is_first_distinct()
    log = trial_log(300).with_columns(same=opens * 0.1, loss=-pl.col("watch_time"), nothing=0)
    effects = api.experiment(ITEMS, log, metrics="same,loss,nothing").effects
    assert [effects[name].direction for name in ("same", "loss", "nothing")] == [0, 0, 0]


def test_a_few_viewers_in_both_arms_are_left_out():
    log = trial_log()
    strays = pl.concat([log.head(1).with_columns(arm=pl.lit(a)) for a in ("holdout", "treated")])
    found = api.experiment(ITEMS, pl.concat([log, strays]), holdout=0.5)
    assert found.in_both_arms == 1
    assert found.effects == api.experiment(ITEMS, log.filter(pl.col("viewer") > 0)).effects


def test_a_viewer_counts_from_the_first_visit_that_names_an_arm():
    log = trial_log(200).with_row_index("step")
    first_view = pl.col("step") == pl.col("step").min().over("viewer")
    sparse = log.with_columns(pl.col("step") + 10_000, arm=pl.when(first_view).then("arm"))
    before = log.with_columns(pl.col("session") + 10_000, arm=pl.lit(None, pl.String))
    found, whole = (api.experiment(ITEMS, views) for views in (pl.concat([before, sparse]), log))
    assert found.effects["exposure"] == whole.effects["exposure"]


def test_arms_and_metrics_are_never_guessed():
    log = trial_log(100)
    whole = api.experiment(ITEMS, log)
    lettered = log.with_columns(pl.col("arm").replace({"holdout": "B", "treated": "A"}))
    with pytest.raises(InputError, match="cannot tell which arm"):
        api.experiment(ITEMS, lettered)
    assert api.experiment(ITEMS, lettered, arms="B,A").effects == whole.effects
    flagged = log.with_columns(holdout=pl.col("arm") == "holdout").drop("arm")
    assert api.experiment(ITEMS, flagged).effects == whole.effects
    with pytest.raises(InputError, match="no view has an arm"):
        api.experiment(ITEMS, log.drop("arm"))
    with pytest.raises(InputError, match="no such column"):
        api.experiment(ITEMS, log, metrics="likes")
    own = api.experiment(ITEMS, log.rename({"watch_time": "views"}), metrics="views")
    assert own.effects["views (log)"] == whole.effects["watch_time"]
