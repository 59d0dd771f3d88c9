"""Every line of public_interface.txt is a promise. Add lines; never change or remove one."""

import inspect
from pathlib import Path

import click

import gausspost as gp
from gausspost import cli
from gausspost.interop.cobaya import PosteriorLikelihood

HERE = Path(__file__).parent


def arguments(name, function):
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name != "self" and not p.name.startswith("_"):
            how = {p.KEYWORD_ONLY: "by keyword", p.VAR_KEYWORD: "any keywords"}
            default = "" if p.default is p.empty else f", default {p.default!r}"
            yield f"{name}: {p.name} {how.get(p.kind, f'at {place}')}{default}"


def members(name, kind):
    yield from arguments(name, kind) if kind in (gp.Chain, gp.Family, gp.Note) else [name]
    declared = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    declared -= set(dir(str if kind is gp.Note else ValueError))
    for member in sorted(each for each in declared if not each.startswith("_")):
        value = getattr(kind, member, None)
        title = f"{name}.{member}"
        yield from arguments(title, value) if inspect.isfunction(value) else [title]


def flags():
    (group,) = {value for value in vars(cli).values() if isinstance(value, click.Group)}
    context = click.Context(group)
    for name in group.list_commands(context):
        for option in group.get_command(context, name).params:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"gausspost {name} {flag}"


def interface():
    for name in gp.__all__:
        value = getattr(gp, name)
        if inspect.isclass(value):
            yield from members(name, value)
        else:
            yield from arguments(name, value) if callable(value) else [name]
    for option in PosteriorLikelihood.get_class_options():
        if option in vars(PosteriorLikelihood):
            yield f"PosteriorLikelihood: {option}"
    yield from flags()


def test_the_interface_is_the_one_promised():
    promised = set((HERE / "public_interface.txt").read_text("utf-8").splitlines())
    present = set(interface())
    assert not promised - present, "these promises are broken"
    assert not present - promised, "add these to public_interface.txt, or make them private"
