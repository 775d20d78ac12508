"""What a user can say about their files, where Offramp would otherwise assume or ask."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    harmful_labels: tuple[str, ...] = ()
