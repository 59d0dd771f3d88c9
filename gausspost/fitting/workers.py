"""Running independent parts of a fit."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from ..parameters import as_count


@contextmanager
def helped_by(workers: int | Executor) -> Iterator[None]:
    """Within this, BLAS uses one thread, and a candidate that overflows merely scores badly.

    Our matrices are small: BLAS threads only cost time, and would make results depend on them.
    """
    if not hasattr(workers, "submit"):
        as_count(workers, "workers", 1)
    # Once it has freed a block this large, glibc stops returning smaller ones to the system.
    # Fetching their pages again at every step would cost up to a third of the time.
    np.empty(4_000_000)
    with threadpool_limits(1), np.errstate(all="ignore"):
        yield
