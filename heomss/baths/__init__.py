"""A lead in, exponents out."""

from heomss.baths.leads import expand

__all__ = ["expand"]
