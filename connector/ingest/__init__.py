"""Every way in. Files, frames, events and attached graphs become edits under one set of rules."""
