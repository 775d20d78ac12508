"""One module for each subcommand. Its function `command` is registered under its name."""
