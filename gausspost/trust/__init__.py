"""Whether a result can be trusted: the one rule for extrapolation, and the one verdict."""
