"""Leads that are too weak to disturb the device. Their currents come from its spectra."""

KINDS = ("current", "conductance", "heat_current", "heat_slope", "noise")  # the rows of all flows
# Among a trial's numbers: (kind, probe, point), and (parameter, current or heat, probe, point).
FLOWS, DERIVATIVES = "probes", "derivatives of probes"
