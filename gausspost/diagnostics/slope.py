"""Whether a chain's ln P rises one for one with the density of its samples."""

import numpy as np

from ..numerics.arrays import Array
from ..samples.rows import Rows


def slope_of_log_post(rows: Rows, log_q: Array) -> float:
    """How fast ln P changes with ``log_q``, a fit to the samples. It is 1 unless clearly not."""
    assert rows.log_post is not None
    bulk = log_q > rows.quantiles(log_q, [0.02])[0]
    if bulk.sum() < 3:
        return 1.0
    both = np.vstack([log_q, rows.log_post])[:, bulk]
    (of_q, shared), (_, of_p) = np.cov(both, aweights=rows.weights[bulk], ddof=0)
    if not of_p * of_q > 0:
        return 1.0
    correlation = shared / np.sqrt(of_p * of_q)
    if correlation < -0.5 and of_p > 0.02:
        return -1.0
    # Scatter in either variable flattens its own regression; the truth lies between the two.
    if correlation < 0.7 or (shared / of_q < 1.3 and of_p / shared > 0.75):
        return 1.0
    return float(np.sqrt(of_p / of_q))
