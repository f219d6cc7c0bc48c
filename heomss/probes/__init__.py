"""Leads that are too weak to disturb the device. Their currents come from its spectra."""
