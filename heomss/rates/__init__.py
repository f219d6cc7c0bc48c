"""Rate equations: first order in the couplings, for many devices at once."""
