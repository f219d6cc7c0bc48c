"""Steady states, their responses, and evolution in time."""
