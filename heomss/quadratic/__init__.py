"""Quadratic models without Fock space. `equation.py` has the equations."""
