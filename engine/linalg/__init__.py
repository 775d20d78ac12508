"""Solvers and compiled kernels for absorbing Markov chains. Nothing here knows of items."""
