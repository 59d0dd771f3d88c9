"""From a chain to a density."""
