"""Commands that work on the live graph from outside the worker."""
