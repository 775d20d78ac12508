import json

import numpy as np
import pytest

from offramp.engine.errors import InputError
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model
from offramp.engine.policy.policy import SETTINGS, Policy

TYPED = {
    "slots": np.int64(2),
    "clicks": np.array([3, 1]),
    "reorder": np.True_,
    "budget": 10,
    "max_active": 5.0,
    "protected_items": [42, "b"],
    "protected_edges": [("a", 7)],
    "reviewers": {"appeals"},
}
TEXT = {
    "slots": "2",
    "clicks": "3, 1",
    "reorder": "yes",
    "budget": "1e1",
    "max_active": "5",
    "protected_items": "b, 42",
    "protected_edges": '[["a", 7]]',
    "reviewers": "appeals",
}


def test_text_and_python_values_give_the_same_policy():
    expected = Policy(
        model=Model(slots=2, clicks=(3.0, 1.0), reorder=True, reviewers=frozenset({"appeals"})),
        guard=Guard(items=frozenset({"42", "b"}), edges=frozenset({("a", "7")})),
        budget=10.0,
        max_active=5,
    )
    assert Policy.of(TYPED) == Policy.of(TEXT) == expected


@pytest.mark.parametrize("values", [{}, TYPED])
def test_a_policy_survives_json(values):
    policy = Policy.of(values)
    stored = json.loads(json.dumps(policy.as_dict()))
    assert stored == policy.as_dict() and stored.keys() == SETTINGS.keys()
    assert Policy.of(stored) == policy


@pytest.mark.parametrize("name", SETTINGS)
def test_each_default_passes_its_own_check_and_nonsense_does_not(name):
    setting = SETTINGS[name]
    assert setting.parse(setting.default) == setting.default
    with pytest.raises(InputError, match=f"^{name} is .*, but must be"):
        Policy.of({name: {"a": 1}})


@pytest.mark.parametrize(
    "values",
    [
        {"slots": 2.5},
        {"slots": True},
        {"slots": "none"},
        {"budget": "inf"},
        {"budget": 10**400},
        {"lean": "nan"},
        {"max_relevance_loss": 1},
        {"max_per_hour": 0},
        {"protected_edges": ["ab"]},
        {"protected_items": [["a"]]},
        {"buget": 3},
    ],
)
def test_a_bad_value_is_refused_by_name(values):
    with pytest.raises(InputError, match=next(iter(values))):
        Policy.of(values)


def test_the_default_limit_on_a_plan_is_for_swaps_only():
    assert (Policy().max_per_plan, Policy().swaps_per_plan) == (None, 1000)
    assert Policy(max_per_plan=7).swaps_per_plan == 7
