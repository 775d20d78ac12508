"""The `offramp` command, one file a command. Internal."""
