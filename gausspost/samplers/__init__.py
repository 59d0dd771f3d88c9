"""Samplers of densities that can only be evaluated."""
