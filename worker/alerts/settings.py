"""When alerts fire."""

from pydantic import BaseModel


class AlertSettings(BaseModel):
    """Each field is a setting of one graph."""
