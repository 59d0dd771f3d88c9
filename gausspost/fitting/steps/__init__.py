"""The steps that add one map, or the base, to a flow."""
