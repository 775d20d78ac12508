"""Served lists on trial, as the pricing of relevance sees them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

from offramp.engine.policy.model import Model
from offramp.engine.scoring.exposure import TOLERANCE

HERD_FACTOR = 2.0
"""No item is to get more than this many times the views of the most viewed one upstream."""
HERD_FLOOR = 10.0
"""Or than this many times the average, if that is more."""
FIRST_TOLL = 0.05
"""What a crowded item counts at first, beside its harm."""
MOST_TOLLS = 8

State = TypeVar("State")


class Draft(ABC, Generic[State]):
    """A policy of the Markov decision process in which each item's list is an action.

    A `State` is what a draft needs to return to some lists.
    """

    model: Model
    lowest_price = 1e-3

    @property
    @abstractmethod
    def size(self) -> int:
        """How many lists it can change."""

    @property
    def exact(self) -> bool:
        """Whether rounds are so cheap that policy iteration is to run to its very end."""
        return False

    @property
    @abstractmethod
    def exposure(self) -> float:
        """As of the last `follow`."""

    @property
    @abstractmethod
    def relevance_lost(self) -> float:
        """As of the last `follow`."""

    @abstractmethod
    def follow(self, tolerance: float = TOLERANCE) -> object:
        """Solve for the views of each item under the present lists."""

    @abstractmethod
    def improve(self, price: float) -> int:
        """One round of policy iteration at this price. Returns how many lists it changed."""

    @abstractmethod
    def state(self) -> State:
        """The lists as they are."""

    @abstractmethod
    def idle_state(self) -> State:
        """The lists at an infinite price, where no relevance is spent on exposure."""

    @abstractmethod
    def adopt(self, state: State) -> None:
        """Return to a state."""

    @abstractmethod
    def path(self, dear: State, cheap: State) -> tuple[int, Callable[[int], State]]:
        """A number of steps from one state to another, and the state after so many of them."""

    @abstractmethod
    def deter_crowds(self, attempt: int) -> bool:
        """Raise the toll on crowded items, twice as far at each attempt. False if there is none."""

    @abstractmethod
    def most_crowded(self) -> str | None:
        """The most viewed of the items that these lists herd too many viewers into."""

    def rules_in_the_way(self) -> str:
        """A space and a sentence on the rules that limit the lists, or nothing."""
        return ""

    def herding_warnings(self) -> list[str]:
        if (name := self.most_crowded()) is None:
            return []
        return [
            f"The plan herds viewers into a few items, such as {name!r}. Bar those as spares, "
            "or rank more varied neutral items."
        ]


def view_limit(most: float, average: float) -> float:
    """The most views that an item is to get, given those under the upstream lists."""
    return max(HERD_FACTOR * most, HERD_FLOOR * average)
