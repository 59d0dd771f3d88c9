"""A Cobaya model as the target of `refine`. Only the input that the user names is ever run."""

import logging
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import GaussPostError, import_extra, spelled
from ..numerics.arrays import Array
from ..operations.refinement.target import Target
from ..readers.formats.cobaya import describe
from ..readers.run import Options, Run
from ..samplers.calls import Outcome
from ..samples.origin import Origin

_BLOCKS = ("params", "likelihood", "prior", "theory", "packages_path", "auto_params", "debug")
_MODEL: dict[str, Any] = {}  # this process's model, under the key of the input that it is for
_ONE_AT_A_TIME = threading.RLock()  # a model keeps its point as state, so threads must take turns


@contextmanager
def _alone() -> Iterator[None]:
    """Under MPI, Cobaya would otherwise wait for ranks that are busy with other calls."""
    mpi = import_extra("cobaya.mpi", "cobaya")
    with _ONE_AT_A_TIME:
        was_disabled = mpi.is_disabled()
        mpi.set_mpi_disabled()
        try:
            yield
        finally:
            mpi.set_mpi_disabled(was_disabled)


def _built(info: Mapping[str, Any]) -> Any:
    """Without ``stop_at_error``, Cobaya would turn a likelihood's exception into a zero."""
    from cobaya.model import get_model

    blocks = {"debug": logging.WARNING} | {key: info[key] for key in _BLOCKS if info.get(key)}
    return get_model(blocks, stop_at_error=True)  # type: ignore[arg-type]


@dataclass(frozen=True)
class _LogPost:
    """A model cannot be pickled, so each worker builds its own from the input, once."""

    info: Mapping[str, Any]
    key: str
    columns: Sequence[str]
    names: Sequence[str]

    def __call__(self, point: Array) -> Outcome:
        with _alone():
            if self.key not in _MODEL:
                _MODEL.clear()
                _MODEL[self.key] = _built(self.info)
            model = _MODEL[self.key]
            found = model.logposterior(dict(zip(self.names, point.tolist(), strict=True)))
        derived = dict(zip(model.parameterization.derived_params(), found.derived, strict=False))
        return Outcome(float(found.logpost), "", tuple(_number(derived, n) for n in self.columns))


def _number(derived: Mapping[str, Any], name: str) -> float:
    try:
        return float(derived[name])
    except (KeyError, TypeError, ValueError):
        return np.nan


def target_of_cobaya(given: Any) -> Target:
    """From a `Model`, its input as a dict, or the path of a YAML file."""
    is_path, is_model = isinstance(given, str | PathLike), hasattr(given, "logposterior")
    # Given a chain's root, Cobaya itself would load the YAML file or the pickle beside it.
    is_yaml = is_path and Path(given).suffix.lower() in (".yaml", ".yml")
    if not (is_yaml or is_model or isinstance(given, Mapping)):
        choices = spelled(
            "a function, a Cobaya Model, Cobaya's input as a dict, or the path of its .yaml file",
            "MODULE:FUNCTION, or Cobaya's .yaml file",
        )
        raise GaussPostError(f"the target must be {choices}, not {given!r:.80}")
    path = Path(given if is_path else "Cobaya's model")
    if is_path and not path.is_file():
        raise GaussPostError(f"there is no file {path}; check its name and folder")
    with _alone():
        from cobaya.yaml import yaml_load_file

        try:
            info = given.info() if is_model else yaml_load_file(str(path)) if is_path else given
            if "post" in info:
                raise ValueError("it has a post block; write out the whole of the new model")
            model = given if is_model else _built(info)
        except Exception as error:
            raise GaussPostError(
                f"Cobaya could not build a model from {path if is_path else 'this input'} "
                f"({type(error).__name__}: {error}); check it with cobaya-run --test"
            ) from error
        key = uuid.uuid4().hex
        _MODEL.clear()
        _MODEL[key] = model

    sampled = list(model.parameterization.sampled_params())
    columns = [n for n in model.parameterization.derived_params() if not n.startswith("chi2")]
    names = [*sampled, *columns]
    run = Run.of(names, [np.zeros(1)] * len(names), Origin(path.stem, "cobaya"))
    describe(run, model.info(), path, Options())
    return Target(
        partial(_LogPost, info, key, columns),
        {name: run.bounds[name] for name in sampled},
        run.labels,
        [name for name in sampled if name in run.periodic],
        run.origin,
        columns,
        run.aliases,
    )
