"""`python -m offramp.cli` is `offramp`."""

from offramp.cli.main import main

main()
