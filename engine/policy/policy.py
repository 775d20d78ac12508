"""All that decides what is served, as one validated record."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from offramp.engine.errors import InputError
from offramp.engine.policy.controls import Controls
from offramp.engine.policy.declaration import declared, suggestion
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model


@dataclass(frozen=True, kw_only=True)
class Policy(Controls):
    """The model, the budgets, the limits and the protections.

    >>> policy = Policy.of({"slots": "5", "budget": 100, "barred_spares": "b,a"})
    >>> policy.model.slots, policy.budget, policy.as_dict()["barred_spares"]
    (5, 100.0, ['a', 'b'])
    """

    model: Model = field(default_factory=Model)
    guard: Guard = field(default_factory=Guard)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Check values by the names of their settings. One that is missing or None is default."""
        for name in values.keys() - SETTINGS.keys():
            raise InputError(f"There is no setting {name!r}. {suggestion(name, SETTINGS)}")

        def part(owner: type) -> dict[str, Any]:
            return {s.attribute: values[n] for n, s in declared(owner).items() if n in values}

        return cls(model=Model(**part(Model)), guard=Guard(**part(Guard)), **part(Controls))

    def as_dict(self) -> dict[str, Any]:
        """Every setting by its name, in the types of JSON. `of` takes it back."""
        return {
            name: as_plain(getattr(part, each.attribute))
            for owner, part in ((Controls, self), (Model, self.model), (Guard, self.guard))
            for name, each in declared(owner).items()
        }


SETTINGS = declared(Policy)
"""The declaration of each setting of the policy, by name."""


def as_plain(value: object) -> Any:
    """A setting's value in the types of JSON. A set becomes a sorted list."""
    if isinstance(value, frozenset | tuple):
        return list(map(as_plain, sorted(value) if isinstance(value, frozenset) else value))
    return value
