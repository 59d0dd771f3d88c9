"""Numerical routines that know nothing of chains or posteriors."""
