"""Moved to `offramp.engine.analysis.gains`."""

from offramp.engine.analysis.gains import Gain as Gain
