"""What an operator can do to a live graph. The command line and the console both use these."""
