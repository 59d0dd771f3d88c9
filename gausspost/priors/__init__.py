"""Priors, and the other log densities that users give."""
