"""A density as pure JAX functions, for `to_jax`, NumPyro, and PyMC's JAX samplers.

The NumPy maps work in place and branch on their input, which JAX cannot trace. So each has a second
form here, with no branches; the tests hold the two equal over the table of maps. Both sides of a
``where`` must stay finite, or its gradient is NaN.
"""

from ...errors import import_extra

import_extra("jax", "jax")

from .density import to_jax, traced  # noqa: E402

__all__ = ["to_jax", "traced"]
