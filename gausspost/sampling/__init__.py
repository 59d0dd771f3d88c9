"""Draws from densities that can only be evaluated, and the marginals that need them."""
