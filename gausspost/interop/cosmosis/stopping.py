"""Ending a CosmoSIS run from inside a module.

CosmoSIS takes an exception to mean zero likelihood at one point. A mistake in the set-up would
then give a whole chain of -inf, and an exit status of 0.
"""

import inspect
import os
import sys
from typing import NoReturn

from ...errors import GaussPostError

_COMPILED = tuple(f"cosmosis.samplers.{name}." for name in ("multinest", "polychord", "minuit"))


def stop_run(error: GaussPostError) -> NoReturn:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        module, owner = frame.f_globals.get("__name__", ""), frame.f_locals.get("self")
        if module == "cosmosis.runtime.pipeline" and hasattr(owner, "debug"):
            # CosmoSIS now lets the exception through. SystemExit would hang its pool of workers.
            owner.debug = True  # type: ignore[union-attr]
        if module.startswith(_COMPILED) and frame.f_code.co_name.endswith("likelihood"):
            # No exception can pass back through these samplers' compiled code.
            sys.stdout.flush()
            print(f"gausspost: error: {error}", file=sys.stderr, flush=True)
            os._exit(1)
    raise error
