"""bilby's results, in memory and as JSON or HDF5, read without importing bilby."""

import ast
import json
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import GaussPostError
from ...priors.prior import FLAT, Prior
from ...samples.origin import Origin
from ..hdf5 import patiently
from ..run import Formula, Order, Run, finite

_FIELDS = (
    "posterior",
    "priors",
    "search_parameter_keys",
    "sampler",
    "log_evidence",
    "log_noise_evidence",
    "use_ratio",
)


def _power_law(alpha: float, minimum: float, maximum: float) -> Prior:
    if alpha == -1:
        return Prior("loguniform", {"a": minimum, "b": maximum})
    if alpha < -1:
        return Prior("pareto", {"b": -alpha - 1, "scale": minimum})
    return Prior("powerlaw", {"a": alpha + 1, "scale": maximum}) if alpha else FLAT


def _located(dist: str, loc: float, scale: float, **shapes: float) -> Prior:
    return Prior(dist, {**shapes, "loc": loc, "scale": scale})


# From the arguments of each of bilby's classes to the same distribution in scipy.stats.
_PRIORS: dict[str, Callable[[dict[str, float]], Prior]] = {
    "Uniform": lambda k: FLAT,
    "LogUniform": lambda k: _power_law(-1, k["minimum"], k["maximum"]),
    "PowerLaw": lambda k: _power_law(k["alpha"], k["minimum"], k["maximum"]),
    "Gaussian": lambda k: _located("norm", k["mu"], k["sigma"]),
    "TruncatedGaussian": lambda k: _located("norm", k["mu"], k["sigma"]),
    "HalfGaussian": lambda k: _located("halfnorm", 0.0, k["sigma"]),
    "LogGaussian": lambda k: _located("lognorm", 0.0, math.exp(k["mu"]), s=k["sigma"]),
    "Exponential": lambda k: _located("expon", 0.0, k["mu"]),
    "StudentT": lambda k: _located("t", k["mu"], k["scale"], df=k["df"]),
    "Logistic": lambda k: _located("logistic", k["mu"], k["scale"]),
    "Cauchy": lambda k: _located("cauchy", k["alpha"], k["beta"]),
    "Gamma": lambda k: _located("gamma", 0.0, k["theta"], a=k["k"]),
    "ChiSquared": lambda k: Prior("chi2", {"df": k["nu"]}),
    "Sine": lambda k: _located("anglit", math.pi / 2, 2.0),
    "Cosine": lambda k: _located("anglit", 0.0, 2.0),
    "Beta": lambda k: _located(
        "beta", k["minimum"], k["maximum"] - k["minimum"], a=k["alpha"], b=k["beta"]
    ),
}


def recognises(data: Any) -> bool:
    """For parsed JSON, or an open HDF5 file."""
    return isinstance(data, Mapping) and "posterior" in data and "search_parameter_keys" in data


def from_object(result: Any) -> Run:
    try:
        data = {key: getattr(result, key, None) for key in _FIELDS}
    except ValueError as error:  # how bilby says that a field is not set
        raise GaussPostError(f"this bilby result is incomplete: {error}") from None
    data["priors"] = {
        name: {"__name__": type(prior).__name__, "kwargs": prior.get_instantiation_dict()}
        for name, prior in (data["priors"] or {}).items()
    }
    return from_data(data, str(result.label))


def from_hdf5(path: Path) -> Run:
    def plain(node: Any) -> Any:
        if isinstance(node, Mapping):
            return {key: plain(item) for key, item in node.items()}
        value = node.asstr()[()] if node.dtype.kind in "OS" else node[()]
        return None if isinstance(value, str) and value == "__none__" else value

    def read(file: Any) -> dict[str, Any]:
        data = {key: plain(file[key]) for key in _FIELDS if key in file}
        if isinstance(data.get("priors"), str):
            data["priors"] = json.loads(data["priors"])
        return data

    return from_data(patiently(path, read), path.name)


def from_data(data: Mapping[str, Any], source: str) -> Run:
    posterior, keys = data["posterior"], data["search_parameter_keys"]
    if isinstance(posterior, dict) and posterior.get("__dataframe__"):
        posterior = posterior["content"]
    arrays = (
        {str(n): np.asarray(posterior[n]) for n in posterior} if hasattr(posterior, "keys") else {}
    )
    table = {n: a for n, a in arrays.items() if a.ndim == 1 and a.dtype.kind in "fiu"}
    sampled = [] if keys is None else list(map(str, keys))
    if not sampled or not set(sampled) <= set(table):
        raise GaussPostError(f"{source} holds no posterior samples of the parameters it searched")
    table = {name: table[name] for name in sampled} | table  # HDF5 sorts its columns
    log_z = finite(data.get("log_evidence"))
    run = Run.of(
        list(table),
        list(table.values()),
        Origin(source, "bilby", tuple(sampled), stated_log_z=log_z),
    )
    markov = re.search("mcmc|emcee|zeus|pymc|kombine", str(data.get("sampler")).lower())
    run.order = Order.SETTLED if markov else Order.INDEPENDENT
    run.bookkeeping = {"log_likelihood", "log_prior", "weights"} & set(table) - set(sampled)
    run.derived = set(run.parameters) - set(sampled)
    if "weights" in run.bookkeeping:
        run.weights = Formula.linear(run.names.index("weights"))
    if {"log_likelihood", "log_prior"} <= run.bookkeeping:
        run.log_post = Formula(
            [run.names.index("log_likelihood"), run.names.index("log_prior")], np.add
        )
        if data.get("use_ratio"):  # the column is then measured from the likelihood of pure noise
            noise = finite(data.get("log_noise_evidence"))
            run.adjust_log_post(offset=noise or 0.0)
            run.state(log_post_lacks="the likelihood of pure noise" * (noise is None))
    stated = data.get("priors")
    for name, entry in stated.items() if isinstance(stated, dict) else ():
        _take_prior(run, name, *_parsed(entry))
    run.state(unknown_priors=tuple(name for name in sampled if name not in run.origin.priors))
    return run


def _parsed(entry: Any) -> tuple[str, dict[str, Any]]:
    """A prior's class and arguments. Old files hold the text of the call, which is never run."""
    if isinstance(entry, dict):
        return str(entry.get("__name__")), entry.get("kwargs") or {}
    try:
        call: Any = ast.parse(entry, mode="eval").body
        return call.func.id, {key.arg: ast.literal_eval(key.value) for key in call.keywords}
    except (AttributeError, SyntaxError, TypeError, ValueError, MemoryError, RecursionError):
        return "", {}


def _take_prior(run: Run, name: str, kind: str, arguments: dict[str, Any]) -> None:
    numbers = {key: x for key, value in arguments.items() if (x := finite(value)) is not None}
    lower, upper = numbers.get("minimum"), numbers.get("maximum")
    if arguments.get("latex_label"):
        run.labels[name] = str(arguments["latex_label"]).replace("$", "")
    if kind == "DeltaFunction" and "peak" in numbers:
        # A parameter that the likelihood marginalised has one too, and is drawn afterwards.
        if name not in run.names or not np.ptp(run.whole([name])):
            run.fix({name: numbers["peak"]})
    elif kind == "Constraint":
        run.state(other_priors=(*run.origin.other_priors, f"{name} between {lower} and {upper}"))
    elif name in (run.origin.sampled or ()) and not kind.startswith("Conditional"):
        if kind == "SymmetricLogUniform" and upper is not None:  # its limits are those of |x|
            lower = -upper
        run.bounds[name] = (lower, upper)
        with suppress(KeyError):  # a class that scipy lacks
            _take_shape(run, name, _PRIORS[kind.replace("Normal", "Gaussian")](numbers))
        if arguments.get("boundary") == "periodic" and None not in run.bounds[name]:
            run.periodic.add(name)


def _take_shape(run: Run, name: str, prior: Prior) -> None:
    (lower, upper), (low, high) = run.bounds[name], prior.support
    lower, upper = low if lower is None else lower, high if upper is None else upper
    run.bounds[name] = (finite(lower), finite(upper))
    if prior.dist == "anglit" and max(abs(lower - low), abs(upper - high)) > 1e-6:
        lacks = f"the normalisation of the prior of {name}, which bilby takes over half a turn"
        run.state(log_post_lacks=lacks)
    if low - 1e-6 <= lower and upper <= high + 1e-6:
        run.state(priors={**run.origin.priors, name: prior})
