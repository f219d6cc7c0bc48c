"""The hierarchy's unknowns and its sparse blocks. Knows no PETSc."""
