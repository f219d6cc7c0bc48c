"""The graded hierarchy: balanced modes of the leads, and the ADOs whose modes weigh enough."""
