"""`offramp serve`: the re-ranker over HTTP."""
