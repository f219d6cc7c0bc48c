"""What the solvers return: observables, curves, tables and plots."""
