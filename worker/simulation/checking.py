"""Moved to `offramp.engine.analysis.simulated_checks`."""

from offramp.engine.analysis.simulated_checks import Check as Check
