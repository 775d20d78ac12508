"""When alerts fire."""

from pydantic import BaseModel, Field


class AlertSettings(BaseModel):
    """Each field is a setting of one graph."""

    alert_drift: float = Field(default=0.2, gt=0, allow_inf_nan=False)
    """The rise of Z or exposure, as a share of its baseline, that counts as drift."""
    alert_baseline_days: float = Field(default=7, gt=0, allow_inf_nan=False)
    """How far back the baselines of Z and of the number of rewirings reach."""
    alert_rewirings_growth: float = Field(default=0.5, gt=0, allow_inf_nan=False)
    """The growth of the active rewirings, as a share of their baseline, that fires."""
    alert_lag_events: int = Field(default=10_000, ge=1)
    """The unread events that fire, once they have stood for a minute."""
    alert_stale_seconds: float = Field(default=60, gt=0, allow_inf_nan=False)
    """How long Neo4j or Kafka may be out of reach."""
    alert_dead_letters: int = Field(default=10, ge=1)
    """The rejected events in a minute that make a burst."""
    alert_ignored_events: int = Field(default=100, ge=1)
    """The events in a minute that are ignored for their version, and make a burst."""
