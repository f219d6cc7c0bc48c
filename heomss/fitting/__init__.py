"""A model's parameters from measured data."""
