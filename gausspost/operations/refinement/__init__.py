"""From a rough start and new calls of the likelihood to the exact posterior. See `run`."""
