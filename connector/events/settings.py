"""The settings that say how one graph's events are written."""

from pydantic import BaseModel


class EventSettings(BaseModel):
    """What a `Decoder` is built from."""
