"""emcee samplers, backends and HDF5 files, and the sampler of zeus."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import GaussPostError, option
from ...numerics.arrays import Array
from ...samples.origin import UNKNOWN_NORMALISATION, Origin
from ..hdf5 import patiently
from ..run import Columns, Formula, Notes, Order, Run, listed, numbered

_SLAB = 1 << 20


def from_sampler(sampler: Any, notes: Notes) -> Run:
    """From an EnsembleSampler or any backend."""
    backend = getattr(sampler, "backend", sampler)
    if hasattr(backend, "filename"):  # its own getters would lock the file
        run = from_file(Path(backend.filename), backend.name, notes)
    else:
        if not backend.initialized or backend.iteration <= 0:
            raise GaussPostError("the sampler holds no samples; run it first, with store=True")
        chain, log_prob = backend.get_chain(), backend.get_log_prob()
        table = [*np.moveaxis(chain, 2, 0), log_prob]
        run = _run("emcee", chain.shape[2], lambda columns: [table[c] for c in columns])
    given = getattr(sampler, "parameter_names", None)
    if isinstance(given, Mapping):
        new = {}
        for name, place in given.items():
            if np.ndim(place) == 0:
                new[run.names[place]] = name
            else:
                run.vectors[name] = [run.names[column] for column in place]
                new.update({old: f"{name}[{i}]" for i, old in enumerate(run.vectors[name])})
        if "log_prob" in new.values():
            new["log_prob"] = "log_prob column"
        run.rename(new)
    return run


def from_zeus(sampler: Any) -> Run:
    if not sampler.samples.initialised or not sampler.samples.index:
        raise GaussPostError("the sampler holds no samples; run it first")
    chain = sampler.get_chain()
    table = [*np.moveaxis(chain, 2, 0), sampler.get_log_prob()]
    return _run("zeus", chain.shape[2], lambda columns: [table[c] for c in columns])


def runs_in(file: Any) -> list[str]:
    """The groups of an open HDF5 file that emcee wrote."""
    found: list[str] = []
    file.visititems(lambda name, item: found.append(name) if "nwalkers" in item.attrs else None)
    return [name for name in found if "chain" in file[name]]


def from_file(path: Path, group: str | None, notes: Notes) -> Run:
    def describe(file: Any) -> tuple[str, int]:
        groups = runs_in(file)
        name = group.strip("/") if group else groups[0] if len(groups) == 1 else None
        if name is None or name not in groups:
            raise GaussPostError(
                f"{path} holds the emcee runs: {listed(groups) or 'none'}; choose one with "
                f"{option('group')}"
            )
        return name, int(file[name]["chain"].shape[2])

    name, dimension = patiently(path, describe)

    def read(file: Any, columns: list[int]) -> list[Array]:
        run = file[name]
        # Storage is allocated ahead: only the steps counted before we start are real.
        steps = min(int(run.attrs["iteration"]), len(run["chain"]))
        if steps > 1:  # a running sampler may have counted a step that is not yet on disk
            last_two = (run[key][steps - 2 : steps] for key in ("chain", "log_prob"))
            steps -= any(before.any() and not last.any() for before, last in last_two)
        if steps < len(run["chain"]):
            notes.add(f"read the {steps:,} steps written, of {len(run['chain']):,} allocated")
        walkers = run["chain"].shape[1]
        chosen = [column for column in columns if column < dimension]
        table = np.empty((steps, walkers, len(chosen)))
        stride = 1 + _SLAB // (walkers * dimension)
        for start in range(0, steps, stride):
            slab = slice(start, min(start + stride, steps))
            table[slab] = run["chain"][slab][..., chosen]
        return [
            table[..., chosen.index(column)] if column < dimension else run["log_prob"][:steps]
            for column in columns
        ]

    return _run(path.name, dimension, lambda columns: patiently(path, lambda f: read(f, columns)))


def _run(source: str, dimension: int, get: Callable[[list[int]], list[Array]]) -> Run:
    """``get`` gives an array of shape (steps, walkers) for each column."""

    def load(columns: list[int]) -> list[Columns]:
        grids = get(columns)
        return [[grid[:, walker] for grid in grids] for walker in range(grids[0].shape[1])]

    return Run(
        [*numbered(dimension), "log_prob"],
        load,
        Origin(source, "emcee", tuple(numbered(dimension)), log_post_lacks=UNKNOWN_NORMALISATION),
        Order.WALKERS,
        log_post=Formula.linear(dimension),
        bookkeeping={"log_prob"},
        step_major=True,
    )
