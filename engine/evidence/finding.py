"""What every result from a log has."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Finding:
    span: tuple[float, float] | None = None
    """The times of the first and the last view in seconds since 1970, if the log has dates."""
    notes: list[str] = field(default_factory=list)
    """What was assumed or skipped while reading."""

    def summary(self) -> str:
        """The result in short, for people."""
        raise NotImplementedError

    def as_json(self) -> dict[str, Any]:
        times = [
            datetime.fromtimestamp(at, UTC).isoformat("T", "seconds") for at in self.span or ()
        ]
        first, last = times or (None, None)
        return {
            "summary": self.summary(),
            "first_view": first,
            "last_view": last,
            "notes": self.notes,
        }
