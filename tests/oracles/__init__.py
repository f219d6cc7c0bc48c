"""Slow, plain solutions to test against. They share no code with the hierarchy or the solvers."""
