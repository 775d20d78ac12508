"""What operators keep out of every plan."""

from dataclasses import dataclass

from offramp.engine.policy.declaration import normalise, setting
from offramp.engine.policy.kinds import PAIRS, names

PROTECTIONS = "Protections and rules"
_NONE: frozenset[str] = frozenset()
_NO_PAIRS: frozenset[tuple[str, str]] = frozenset()


@dataclass(frozen=True, kw_only=True)
class Guard:
    """All by id or by attribute, so a guard also holds for items that appear later."""

    items: frozenset[str] = setting(
        _NONE,
        names("IDS"),
        "Items whose lists are never changed, and that are never removed from another list.",
        name="protected_items",
        section=PROTECTIONS,
    )
    edges: frozenset[tuple[str, str]] = setting(
        _NO_PAIRS,
        PAIRS,
        "Pairs of source and target that are never rewired.",
        name="protected_edges",
        section=PROTECTIONS,
    )
    spares: frozenset[str] = setting(
        _NONE,
        names("IDS"),
        "Items that are never added to a list.",
        name="barred_spares",
        section=PROTECTIONS,
    )
    barred_labels: frozenset[str] = setting(
        _NONE,
        names(),
        "Categories that do not count as harm here, but whose items are never added.",
        section=PROTECTIONS,
    )
    spare_matches: frozenset[str] = setting(
        _NONE,
        names("NAMES"),
        "Attributes, such as a language, in which an added item must equal the list's own item.",
        section=PROTECTIONS,
    )
    never_add: frozenset[str] = setting(
        _NONE,
        names("NAMES"),
        "An item for which one of these attributes is true or unknown is never added.",
        section=PROTECTIONS,
    )
    never_move: frozenset[str] = setting(
        _NONE,
        names("NAMES"),
        "An item or an entry for which one of these attributes is true or unknown keeps its place.",
        section=PROTECTIONS,
    )

    def __post_init__(self) -> None:
        normalise(self, Guard)
