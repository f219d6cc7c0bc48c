"""Steady states and levels of a device with superconducting leads."""

# The kinds of task. Saved states hold these names.
FREE, CLOSED, GRADED, TIERS = "gap, free", "gap, closed", "gap, graded", "gap, tiers"
