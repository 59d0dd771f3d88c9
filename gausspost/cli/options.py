"""Options that several commands share, parsed into the arguments of the library."""

import functools
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Command(click.Command):
    """Lists the options of `read` apart, after the command's own."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        for title, shared in ("Options", False), ("Reading the chain", True):
            chosen = (p for p in flags if isinstance(p, _ReadOption) == shared)
            if rows := list(filter(None, (param.get_help_record(ctx) for param in chosen))):
                with formatter.section(title):
                    formatter.write_dl(rows)


class _ReadOption(click.Option):
    pass


def split(text: str) -> list[str]:
    """At commas, but not one inside brackets, as in ``x[0,1]``, nor one after a backslash."""
    masked, count = text.replace(r"\,", "__"), 1
    while count:  # from the innermost brackets out
        masked, count = re.subn(r"\([^][()]*\)|\[[^][()]*\]", lambda m: "_" * len(m[0]), masked)
    commas = [-1, *(i for i, mark in enumerate(masked) if mark == ","), len(text)]
    return [text[a + 1 : b].strip().replace(r"\,", ",") for a, b in pairwise(commas)]


def names(_: Any, __: Any, texts: Sequence[str]) -> list[str] | None:
    return [name for text in texts for name in split(text)] or None


def _pairs(
    _: Any, option: click.Parameter, texts: Sequence[str], last: bool = False
) -> dict[str, str] | None:
    """NAME=VALUE, where the name may itself begin with an equals sign."""
    pairs: dict[str, str] = {}
    for text in texts:
        if not (match := re.fullmatch("(.+)=(.+)" if last else "(.+?)=(.+)", text)):
            raise click.BadParameter(f"{text!r} is not {option.metavar}")
        if match[1] in pairs:
            raise click.BadParameter(f"{match[1]!r} is given twice")
        pairs[match[1]] = match[2]
    return pairs or None


def formulas(_: Any, option: click.Parameter, texts: Sequence[str]) -> dict[str, str] | None:
    pairs = _pairs(_, option, names(_, option, texts) or ()) or {}
    return {name.strip(): text.strip() for name, text in pairs.items()} or None


def values(_: Any, option: click.Parameter, texts: Sequence[str]) -> dict[str, float] | None:
    try:
        return {
            name: float(text) for name, text in (formulas(_, option, texts) or {}).items()
        } or None
    except ValueError:
        raise click.BadParameter("give a number for each name, as in w=-1") from None


def _derived(_: Any, option: click.Parameter, texts: Sequence[str]) -> list[str] | None:
    given = names(_, option, texts)
    return [] if given == ["none"] else given


def kept_priors(_: Any, option: click.Parameter, texts: Sequence[str]) -> list[str] | bool:
    given = names(_, option, texts) or []
    return given == ["all"] or given


def _renames(_: Any, option: click.Parameter, texts: Sequence[str]) -> dict[str, str] | None:
    return _pairs(_, option, names(_, option, texts) or ())


def _bounds(_: Any, option: click.Parameter, texts: Sequence[str]) -> dict[str, Any] | None:
    bounds = {}
    for name, text in (_pairs(_, option, names(_, option, texts) or (), True) or {}).items():
        try:
            lower, upper = (float(end) if end.strip() else None for end in text.split(":"))
        except ValueError:
            raise click.BadParameter(
                f"{text!r} is not LOWER:UPPER; leave an open end empty, as in {name}=0:"
            ) from None
        bounds[name] = lower, upper
    return bounds or None


def _column(_: Any, __: Any, text: str | None) -> str | bool | None:
    return False if text == "none" else text


def _model(_: Any, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    if "=" in text:
        return _pairs(_, option, split(text), last=True)
    steps = [
        ("mixture", int(match[1])) if (match := re.fullmatch("mixture:([0-9]+)", step)) else step
        for step in split(text)
    ]
    return text if text in ("auto", "gaussian", "box-cox", "abc", "spline") else steps


def together(*decorators: Decorator) -> Decorator:
    return lambda function: functools.reduce(lambda f, add: add(f), decorators[::-1], function)


def params(description: str) -> Decorator:
    return click.option(
        "-p", "--params", metavar="NAME,NAME", multiple=True, callback=names, help=description
    )


def rename(description: str, **more: Any) -> Decorator:
    return click.option(
        "--rename", metavar="OLD=NEW", multiple=True, callback=_renames, help=description, **more
    )


def bounds(description: str, **more: Any) -> Decorator:
    more.update(multiple=True, callback=_bounds, metavar="NAME=LOWER:UPPER")
    return click.option("--bounds", help=f"{description} Leave an open end empty: mnu=0:", **more)


def model(default: str | None, description: str) -> Decorator:
    return click.option(
        "--model", metavar="MODEL", default=default, callback=_model, help=description
    )


def level(**more: Any) -> Decorator:
    kind = click.FloatRange(0, 1, min_open=True, max_open=True)
    return click.option("--level", metavar="SHARE", type=kind, **more)


def output(metavar: str, description: str, **more: Any) -> Decorator:
    more.setdefault("required", "default" not in more)
    return click.option(
        "-o", "--output", metavar=metavar, type=click.Path(readable=False), help=description, **more
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
seed = click.option(
    "--seed",
    metavar="N",
    type=click.IntRange(0),
    default=0,
    help="The same seed gives the same result. Default: 0.",
)
fitting = together(
    click.option(
        "--derived",
        metavar="NAME,NAME",
        multiple=True,
        callback=_derived,
        help="The derived parameters to keep, or none. Default: the usual cosmological ones.",
    ),
    click.option(
        "--derive",
        metavar="NAME=FORMULA",
        multiple=True,
        callback=formulas,
        help='A further derived parameter, as in "S8=sigma8*sqrt(omegam/0.3)".',
    ),
    click.option(
        "--cut",
        "cuts",
        metavar="INEQUALITY",
        multiple=True,
        help='A limit of the prior beyond its bounds, as in "w+wa<0". Repeat it for more.',
    ),
    click.option(
        "--follow",
        type=click.Choice(["samples", "log_post"]),
        help="Which to believe if the samples disagree with their own ln P. Default: the samples, "
        "with a warning and larger errors.",
    ),
    model(
        "auto",
        "auto (the default), gaussian, or a family of maps: box-cox, abc or spline. Or a family "
        "for each parameter, as in a=abc,b=spline. Or steps, as in abc,bend,mixture:3.",
    ),
    click.option(
        "--passes",
        metavar="N",
        type=click.IntRange(1),
        default=1,
        help="How many times to apply a family of maps.",
    ),
    click.option(
        "--unbox/--no-unbox",
        default=None,
        help="With a named model, apply the probit map to every bound, or to none.",
    ),
    seed,
    click.option(
        "--workers",
        metavar="N",
        type=click.IntRange(1),
        default=1,
        help="How many processes share the fit; with --each, how many chains to fit at once.",
    ),
    click.option(
        "--progress/--no-progress",
        default=None,
        help="Whether to show a progress bar. Default: only on a terminal.",
    ),
)


def _read(flag: str, metavar: str | None, description: str, **more: Any) -> Decorator:
    return click.option(flag, cls=_ReadOption, metavar=metavar, help=description, **more)


_READ_ARGUMENTS = "burn thin bounds periodic names weights log_post format encoding decimal group"
_reading = together(
    _read(
        "--burn",
        "B",
        "Cut this fraction from the start of each chain, or from 1 up this many rows or steps. "
        "Default: cut a burn-in if one is found.",
        type=float,
    ),
    _read("--thin", "N", "Keep one row in N.", type=click.IntRange(1)),
    bounds("Hard limits of the prior, in place of the chain's own.", cls=_ReadOption),
    _read(
        "--periodic",
        "NAME,NAME",
        "Parameters whose two bounds are the same point.",
        multiple=True,
        callback=names,
    ),
    _read("--names", "NAME,NAME", "A name for each parameter.", multiple=True, callback=names),
    rename("Rename a parameter. The other options use the new name.", cls=_ReadOption),
    _read("--label", "NAME=LATEX", "A label, without $.", multiple=True, callback=_pairs),
    _read("--weights", "COLUMN", "The column of weights, or none.", callback=_column),
    _read(
        "--log-post",
        "COLUMN",
        "The column of ln(likelihood x prior), -COLUMN for its negative, or none.",
        callback=_column,
    ),
    _read(
        "--format", "FORMAT", "getdist, polychord, multinest or table, if the text leaves doubt."
    ),
    _read("--encoding", "NAME", "For text that is not Unicode, such as cp1252."),
    _read("--decimal", "MARK", "The decimal mark of a table: a point or a comma."),
    _read("--group", "NAME", "The samples to read, in an HDF5 or FITS file that holds several."),
)


def reading(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of `read`, and hand those given to the command as ``read_options``."""

    @functools.wraps(command)
    def gathered(rename: Any, label: Any, **given: Any) -> Any:
        if rename and given["names"]:
            raise click.UsageError("Give --names or --rename, not both.")
        given["names"] = rename or given["names"]
        options = {"labels": label, **{key: given.pop(key) for key in _READ_ARGUMENTS.split()}}
        return command(read_options={k: v for k, v in options.items() if v is not None}, **given)

    return _reading(gathered)


def source_of(paths: Sequence[str]) -> str | list[str]:
    """One file stands for its whole run, but each of several stands only for itself."""
    return paths[0] if len(paths) == 1 else list(paths)
