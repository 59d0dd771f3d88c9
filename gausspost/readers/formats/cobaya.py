"""What Cobaya's YAML file and bookkeeping columns say of a run. No lambda is ever evaluated."""

import ast
import math
import re
from pathlib import Path
from typing import Any

from ...errors import GaussPostError
from ...parameters import Bound
from ...priors.prior import Prior
from ...samples.origin import Origin
from ..locate import Files
from ..run import Formula, Loader, Notes, Options, Order, Run
from ..text.lines import UNDECODED, legible, opened


def from_files(files: Files, names: list[str], load: Loader, options: Options, notes: Notes) -> Run:
    own = [
        n for n in names if n.split("__")[0] in ("weight", "minuslogpost", "minuslogprior", "chi2")
    ]
    run = Run(
        names,
        load,
        Origin(files.root.name, "cobaya"),
        Order.CHAINS,
        weights=Formula.linear(0),
        log_post=Formula.linear(1, -1.0),
        bookkeeping=set(own),
        constants_are_fixed=True,
    )
    first = files.first_values(options.encoding)
    if path := files.yaml:
        run.set_temperature(describe(run, path, options.encoding))
    else:
        notes.doubt(
            "missing-metadata",
            f"there is no {files.root.name}.updated.yaml, so the bounds, and which parameters "
            "are derived, are unknown; give them with bounds and params",
        )
        cold, rounding = _untempered(run, first)
        if abs(cold) > 1e3 * rounding and cold * first[1] > 0 and abs(cold / first[1] - 1) > 0.01:
            run.set_temperature(f"{cold / first[1]:.6g}")
        check_columns(run, first)
    if path := files.side(".logZ"):
        log_z = _real(_load(path, options.encoding).get("logZ"))
        run.state(stated_log_z=log_z)
    return run


def _untempered(run: Run, row: list[float]) -> tuple[float, float]:
    """Minus ln P of a row, from its prior and chi2 columns, and the error of their rounding."""
    if len(row) != len(run.names) or not {"minuslogprior", "chi2"} <= set(run.names):
        return math.nan, math.nan
    prior, chi2 = (row[run.names.index(name)] for name in ("minuslogprior", "chi2"))
    return prior + chi2 / 2, 1e-5 * (abs(prior) + abs(chi2))


def check_columns(run: Run, row: list[float]) -> None:
    """Without the YAML file, Cobaya's own columns still show that ln P holds the whole prior."""
    cold, rounding = _untempered(run, row)
    if not run.origin.priors and "minuslogprior" in run.names:
        sampled = run.origin.sampled or run.parameters
        run.state(unknown_priors=tuple(sampled))
    if not run.origin.priors and abs(cold - run.temperature * row[1]) <= rounding:
        external = [n.partition("__")[2] for n in run.names if n.startswith("minuslogprior__")]
        external = [name for name in external if name != "0"]
        run.state(other_priors=tuple(external), log_post_lacks=_lacks(external))


def describe(run: Run, path: Path, encoding: str | None) -> Any:
    """Add roles, labels, bounds and priors. Returns the temperature that the file states."""
    info = _load(path, encoding)
    params = _mapping(info.get("params"))
    if not params:
        raise GaussPostError(f"{path} has no params block; restore it, or move it out of the way")
    sampled, priors, formulas = [], {}, {}
    external = {str(name): text for name, text in _mapping(info.get("prior")).items()}
    others = [
        f"{name}: {text if isinstance(text, str) else 'a function'}"
        for name, text in external.items()
    ]
    for key, entry in params.items():
        name = legible(str(key), path)
        if isinstance(entry, list):
            entry = {"prior": entry[:2]}
        entry = _mapping(entry)
        if entry.get("latex"):
            run.labels[name] = legible(str(entry["latex"]), path)
        renames = entry.get("renames") or []
        for alias in renames if isinstance(renames, list) else [renames]:
            run.aliases.setdefault(str(alias), name)
        if entry.get("prior") is not None:
            sampled.append(name)
            priors[name], run.bounds[name] = _prior(entry["prior"], name, path)
            if entry.get("periodic"):
                run.periodic.add(name)
        elif (value := _real(entry.get("value", params[key]))) is not None:
            run.fix({name: value})
        elif name in run.names:
            run.bounds[name] = (_real(entry.get("min")), _real(entry.get("max")))
        if body := _body(entry.get("value", params[key])) or _body(entry.get("derived")):
            formulas[name] = body
    run.derived = {name for name in run.parameters if name not in sampled}
    run.state(
        format="cobaya",
        sampled=tuple(sampled),
        priors=priors,
        formulas=formulas,
        unknown_priors=(),
        other_priors=tuple(others),
        log_post_lacks=_lacks(list(external)),
    )
    for code, settings in _mapping(info.get("theory")).items():
        if found := re.search(r"\b(camb|class)y?\b", str(code).lower()):
            run.state(theory=found[1])
            extras = _mapping(_mapping(settings).get("extra_args")).items()
            numbers = {str(key): _real(value) for key, value in extras if key not in params}
            run.fix({key: value for key, value in numbers.items() if value is not None})
    sampler, settings = next(iter(_mapping(info.get("sampler")).items()), ("mcmc", None))
    settings = _mapping(settings)
    if "polychord" in str(sampler).lower() or settings.get("sampler_type") == "nested":
        run.order = Order.INDEPENDENT
    return None if "post" in info else settings.get("temperature")


def _body(text: Any) -> str:
    """The expression of a lambda whose arguments are all parameters, or else nothing."""
    try:
        node = ast.parse(text.strip(), mode="eval").body
    except (AttributeError, SyntaxError, ValueError, MemoryError, RecursionError):
        return ""
    return ast.unparse(node.body) if isinstance(node, ast.Lambda) and not node.args.defaults else ""


def _lacks(external: list[str]) -> str:
    return f"the normalisation of the external prior {', '.join(external)}" if external else ""


def _prior(entry: Any, name: str, path: Path) -> tuple[Prior, Bound]:
    """In scipy.stats terms. Cobaya's min and max stand for loc and loc + scale."""
    try:
        if isinstance(entry, list):
            entry = dict(zip(("min", "max"), entry, strict=True))
        dist = str(entry.get("dist", "uniform")).lower()
        args = {str(key): float(value) for key, value in entry.items() if key != "dist"}
        ends = (args.pop("min", None), args.pop("max", None))
        if ends != (None, None):
            if dist == "truncnorm" and "a" not in args:
                return Prior("norm", args), ends
            lower, upper = ends[0] or 0.0, 1.0 if ends[1] is None else ends[1]
            if dist == "uniform":
                return Prior(dist), (lower, upper)
            args.update(loc=lower, scale=upper - lower)
        if dist == "norm":
            return Prior(dist, args), (None, None)
        import scipy.stats

        family = getattr(scipy.stats, dist)
        if not isinstance(family, scipy.stats.rv_continuous):
            raise TypeError(f"{dist} is not a continuous distribution")
        lower, upper = map(float, family.support(**args))
        return Prior(dist, {} if dist == "uniform" else args), (_real(lower), _real(upper))
    except (AttributeError, TypeError, ValueError) as error:
        raise GaussPostError(
            f"the prior of {name!r} in {path} is not a scipy.stats distribution: {error}"
        ) from None


def _load(path: Path, encoding: str | None) -> dict[Any, Any]:
    import yaml

    class PlainData(yaml.SafeLoader):
        """Reads every tag that would build an object as nothing."""

    PlainData.add_multi_constructor("", lambda loader, tag, node: None)
    with opened(path, encoding) as file:
        text = UNDECODED.sub("\ufffd", file.read())  # harmless, unless in a name or a label
    try:
        return _mapping(yaml.load(text, PlainData))
    except (yaml.YAMLError, RecursionError) as error:
        reason = " ".join(str(error).split())[:200]
        raise GaussPostError(f"{path} is not valid YAML ({reason}); restore it") from None


def _mapping(value: Any) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {}


def _real(value: Any) -> float | None:
    """A finite number, or None. YAML leaves 1e-3 as text."""
    try:
        return float(value) if math.isfinite(float(value)) and not isinstance(value, bool) else None
    except (TypeError, ValueError):
        return None
