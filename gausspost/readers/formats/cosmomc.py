"""The priors of a CosmoMC run, from its ``.inputparams`` file."""

import math
import re
from pathlib import Path

from ...priors.prior import Prior
from ..run import Run
from ..text.lines import lines_of, number


def ini(path: Path | None, encoding: str | None) -> dict[str, str]:
    pairs = (line.partition("=") for line in (lines_of(path, encoding) if path else ()))
    return {key.strip(): value.strip() for key, equals, value in pairs if equals}


def describe(run: Run, settings: dict[str, str], temperature_known: bool) -> None:
    """Add the sampled names and the priors, and the normalisation that CosmoMC leaves out."""
    # Importance sampling (action 1) writes its output at a temperature of its own.
    temperature = "redo_temp" if settings.get("action") == "1" else "temperature"
    if not temperature_known:
        run.set_temperature(settings.get(temperature))
    boxes = {}
    for name, values in _numbers_by_name(settings, "param").items():
        # The numbers are the centre, the limits, the starting width and the proposal's width.
        if len(values) >= 3 and values[1] < values[2] and values[4:5] != [0]:
            boxes[name] = (values[1], values[2])
        elif values and (name not in run.names or name not in run.derived):
            run.fix({name: values[0]})
    run.state(format="cosmomc", theory="camb")
    if not boxes:
        return
    gaussians = {n: v for n, v in _numbers_by_name(settings, "prior").items() if v[1:] and v[1] > 0}
    columns = [name for name in run.parameters if name not in run.derived | set(run.fixed)]
    priors, log_norm, lacks = {}, 0.0, []
    for name, (lower, upper) in boxes.items():
        run.bounds.setdefault(name, (lower, upper))
        if name in gaussians:
            mean, sigma = gaussians.pop(name)[:2]
            priors[name] = Prior("norm", {"loc": mean, "scale": sigma})
            ends = [math.erf((end - mean) / sigma / math.sqrt(2)) for end in (lower, upper)]
            log_norm -= math.log(sigma * math.sqrt(math.pi / 2) * max(ends[1] - ends[0], 1e-300))
        else:
            priors[name] = Prior("uniform")
            log_norm -= math.log(upper - lower)
    others = [
        f"Gaussian of mean {values[0]:g} and width {values[1]:g} on {name} "
        f"({settings.get(f'linear_combination[{name}]', 'derived')})"
        for name, values in gaussians.items()
        if f"linear_combination[{name}]" in settings or name in run.derived
    ]
    lacks += [f"the normalisation of the {other}" for other in others]
    if unstated := [name for name in columns if name not in boxes]:
        lacks.append(f"the normalisation of the prior of {', '.join(unstated)}")
    if "H0_min" in settings and "H0" not in boxes:
        lacks.append("the fraction of the prior box that the cut on H0 leaves")
    run.adjust_log_post(offset=log_norm)
    run.state(
        sampled=tuple(dict.fromkeys([*columns, *boxes])),
        priors=priors,
        other_priors=tuple(others),
        log_post_lacks="; ".join(lacks),
    )


def _numbers_by_name(settings: dict[str, str], kind: str) -> dict[str, list[float]]:
    """The numbers of each ``kind[name] = ...`` line that holds nothing else."""
    found = {}
    for key, text in settings.items():
        if match := re.fullmatch(rf"{kind}\[(.+)\]", key):
            values = [number(cell) for cell in text.replace(",", " ").split()]
            if all(value is not None and math.isfinite(value) for value in values):
                found[match[1]] = [value for value in values if value is not None]
    return found
