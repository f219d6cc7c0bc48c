"""Steady states and levels of a device with superconducting leads."""
