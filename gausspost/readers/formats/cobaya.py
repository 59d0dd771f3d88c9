"""What Cobaya's YAML file and bookkeeping columns say of a run. No lambda is ever evaluated."""

import ast
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import GaussPostError
from ...parameters.names import Bound
from ...priors.prior import Prior
from ...samples.origin import Origin
from ..locate import Files
from ..lost_priors import from_density
from ..run import Formula, Loader, Notes, Options, Order, Run, finite, not_a_posterior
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
    )
    if files.yaml:
        run.set_temperature(describe_root(run, files, options))
    else:
        notes.doubt(
            "missing-metadata",
            f"there is no {files.root.name}.updated.yaml, so the bounds, and which parameters "
            "are derived, are unknown; give them with bounds and params",
        )
        check_columns(run)
    if path := files.side(".logZ"):
        log_z = finite(_load(path, options.encoding).get("logZ"))
        run.state(stated_log_z=log_z)
    return run


def check_columns(run: Run) -> None:
    """Without the YAML file, Cobaya's own columns still show the temperature and the priors."""
    stored = next((name for name in ("minuslogpost", "logP") if name in run.names), None)
    if run.origin.priors or "minuslogprior" not in run.names:
        return
    external = [n.partition("__")[2] for n in run.names if n.startswith("minuslogprior__")]
    external = [name for name in external if name != "0"]
    run.state(other_priors=tuple(external))
    _recover_priors(run)
    if stored is None or "chi2" not in run.names:
        return
    rows = run.some([stored, "minuslogprior", "chi2"])
    hot, prior, chi2 = rows[np.isfinite(rows).all(axis=1)].T
    sign = -1.0 if stored == "minuslogpost" else 1.0
    hot, cold = sign * hot, -prior - chi2 / 2
    if not hot.any() or (temperature := float(f"{hot @ cold / (hot @ hot):.6g}")) <= 0:
        return
    if (np.abs(temperature * hot - cold) <= 2e-5 * (np.abs(prior) + np.abs(chi2))).all():
        temperature = 1.0 if abs(temperature - 1) < 1e-3 else temperature
        run.log_post = Formula.linear(run.names.index(stored), sign * temperature)
        run.temperature = temperature
        run.state(log_post_lacks=lacks(external))


def _recover_priors(run: Run) -> None:
    names = [name for name in run.origin.sampled or run.parameters if name in run.names]
    column = "minuslogprior__0" if "minuslogprior__0" in run.names else "minuslogprior"
    if column == "minuslogprior" and run.origin.other_priors:
        return  # GetDist has deleted the column of the stated priors, as it was constant
    rows = run.some([*names, column])
    from_density(run, names, rows[:, :-1], -rows[:, -1])
    if run.origin.sampled is None:  # a derived parameter would pass for one with a flat prior
        run.state(priors={n: prior for n, prior in run.origin.priors.items() if not prior.is_flat})
    # For GetDist, Cobaya closes an open prior at 5 sigma or more, and clear of the samples.
    for name, values in zip(names, rows.T, strict=False):
        prior = run.origin.priors.get(name)
        if name not in run.bounds or (prior and prior.is_flat):
            continue
        ends = list(run.bounds[name])
        for side, extreme in enumerate((np.nanmin(values), np.nanmax(values))):
            if (end := ends[side]) is not None:
                gap = (end - extreme) * (1 if side else -1) / (np.ptp(values) or 1)
                remote = not prior or abs(end - prior.args["loc"]) > 4.9 * prior.args["scale"]
                ends[side] = None if remote and not -1e-4 < gap < 0.09 else end
        run.bounds[name] = (ends[0], ends[1])


def describe_root(run: Run, files: Files, options: Options) -> Any:
    """As `describe`, from the YAML files of a run."""
    assert files.yaml
    temperature = describe(run, _load(files.yaml, options.encoding), files.yaml, options)
    path = files.side(".input.yaml") or files.side(".input.yml")
    if path and ".post." in path.name:
        before = _load(path, options.encoding)
        _keep_within(run, _mapping(before.get("params")), path)
    return temperature


def _keep_within(run: Run, params: dict[Any, Any], path: Path) -> None:
    """Keep the first run's bounds, since reweighting cannot add samples beyond them."""
    for name, entry in params.items():
        if name in run.origin.priors and _mapping(entry).get("prior") is not None:
            (lower, upper), (low, high) = run.bounds[name], _prior(entry["prior"], name, path)[1]
            run.bounds[name] = (
                max((end for end in (lower, low) if end is not None), default=None),
                min((end for end in (upper, high) if end is not None), default=None),
            )
            if run.bounds[name] != (lower, upper):
                text = f"the normalisation of the prior of {name} within the first run's bounds"
                run.state(log_post_lacks=text)


def describe(run: Run, info: dict[Any, Any], path: Path, options: Options) -> Any:
    """Add roles, labels, bounds and priors. Returns the temperature that the input states."""
    params = _mapping(info.get("params"))
    if not params:
        raise GaussPostError(f"{path} has no params block; restore it, or move it out of the way")
    post = _mapping(info.get("post"))
    added, removed = _mapping(post.get("add")), _mapping(post.get("remove")).get("prior") or []
    params = params | _mapping(added.get("params"))
    sampled, priors, formulas = [], {}, {}
    removed = removed if isinstance(removed, list | dict) else [removed]
    external = {n: text for n, text in _mapping(info.get("prior")).items() if n not in removed}
    external = {str(n): text for n, text in (external | _mapping(added.get("prior"))).items()}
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
        elif (value := finite(entry.get("value", params[key]))) is not None:
            run.fix({name: value})
        elif name in run.names:
            run.bounds[name] = (finite(entry.get("min")), finite(entry.get("max")))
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
        log_post_lacks=lacks(list(external)),
    )
    for code, settings in _mapping(info.get("theory")).items():
        if found := re.search(r"\b(camb|class)y?\b", str(code).lower()):
            run.state(theory=found[1])
            extras = _mapping(_mapping(settings).get("extra_args")).items()
            numbers = {str(key): finite(value) for key, value in extras if key not in params}
            run.fix({key: value for key, value in numbers.items() if value is not None})
    sampler, settings = next(iter(_mapping(info.get("sampler")).items()), ("mcmc", None))
    settings = _mapping(settings)
    kind = f"{sampler} {settings.get('sampler_type')}".lower()
    if re.search("polychord|nest|nessai|nautilus|poco", kind):
        run.order = Order.INDEPENDENT
    elif not re.search("mcmc|emcee|zeus", kind) and options.weights is None:
        raise not_a_posterior(run.origin.source, f"Cobaya's {sampler}")
    return None if "post" in info else settings.get("temperature")


def _body(text: Any) -> str:
    """The expression of a lambda whose arguments are all parameters, or else nothing."""
    try:
        node = ast.parse(text.strip(), mode="eval").body
    except (AttributeError, SyntaxError, ValueError, MemoryError, RecursionError):
        return ""
    return ast.unparse(node.body) if isinstance(node, ast.Lambda) and not node.args.defaults else ""


def lacks(external: Sequence[str]) -> str:
    return f"the normalisation of the external prior {', '.join(external)}" if external else ""


def _prior(entry: Any, name: str, path: Path) -> tuple[Prior, Bound]:
    """A Cobaya prior as a scipy.stats distribution. Its min and max are loc and loc + scale."""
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
        return Prior(dist, {} if dist == "uniform" else args), (finite(lower), finite(upper))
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
