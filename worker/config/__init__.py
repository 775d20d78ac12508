"""The settings, and reading them from flags, variables and `offramp.toml`."""
