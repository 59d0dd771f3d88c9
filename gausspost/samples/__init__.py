"""Weighted samples, and the statistics that allow for their weights and autocorrelation."""
