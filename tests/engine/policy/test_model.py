import math

import numpy as np
import pytest

from offramp.engine.errors import InputError
from offramp.engine.policy.model import Model, relevance_of_rank


@pytest.mark.parametrize(
    ("clicks", "weights"),
    [
        ("log", [1 / 2, 1 / (1 + math.log2(3)), 1 / 3]),
        ("uniform", [1, 1, 1]),
        ("reciprocal", [1, 1 / 2, 1 / 3]),
        ([5, 3, 2], [5, 3, 2]),
    ],
)
@pytest.mark.parametrize("length", [0, 1, 2, 3])
def test_probabilities_are_normalised_over_the_entries_a_list_has(clicks, weights, length):
    expected = [weight / sum(weights[:length]) for weight in weights[:length]]
    model = Model(slots=3, clicks=clicks)
    assert model.probabilities(length) == pytest.approx(expected)
    assert not model.chances[length, length:].any()


def test_the_click_model_does_not_change_the_discounts_of_dcg():
    assert Model(slots=3, clicks="uniform").discounts[[0, 2]] == pytest.approx([1 / 2, 1 / 3])


def test_harm_below_the_threshold_counts_as_neutral():
    labels = np.array([0, 0.29, 0.3, 1, math.nan])
    assert Model(harm_threshold=0.3).harm(labels).tolist() == [0, 0, 0.3, 1, 0]
    assert Model(unlabelled="harmful").harm(labels).tolist() == [0, 0, 0, 1, 1]


def test_entries_without_scores_get_falling_ones():
    assert relevance_of_rank([1, 3, 7]) == pytest.approx([1, 1 / 2, 1 / 3])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("slots", value) for value in (0, 201)],
        *[("tau", value) for value in (-0.1, 1.1, math.nan)],
        *[("stop", value) for value in (-0.1, 1, math.nan)],
        *[("harm_threshold", value) for value in (0, 1.1)],
        *[("clicks", value) for value in ("zipf", [1], [1, 2], [1, 0], [math.inf, 1])],
        ("unlabelled", "maybe"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"^{name} is .*, but must be"):
        Model(**{"slots": 2, name: value})
