import re
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from scipy import stats

import gausspost as gp
from gausspost.cli import COMMANDS
from gausspost.cli.options import split
from gausspost.errors import shell_spelling

PNG = b"\x89PNG"


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_every_option_has_help_and_is_in_the_manual(command, run):
    page = (Path(__file__).parents[2] / "docs" / "commands.md").read_text("utf-8")
    result = run(f"{command.name} --help")
    assert result.status == 0 and f"\n## {command.name}\n" in page
    for option in (param for param in command.params if isinstance(param, click.Option)):
        assert option.help
        for flag in (*option.opts, *option.secondary_opts):
            assert flag in result.out and re.search(rf"`{flag}\b", page)


def test_help_and_version_import_nothing_slow():
    for flag, expected in ("--help", "Usage: gausspost "), ("--version", gp.__version__):
        line = [sys.executable, "-X", "importtime", "-m", "gausspost", flag]
        done = subprocess.run(line, capture_output=True, text=True, check=True)
        assert expected in done.stdout and "click" in done.stderr and "numpy" not in done.stderr


def test_lists_of_names():
    assert split(r"a, x[0,1],f(2, 3),b\,c") == ["a", "x[0,1]", "f(2, 3)", "b,c"]


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--workers 2 --no-progress", {}),
        ("--follow samples", {"follow": "samples"}),
        ("--model abc --passes 2 --seed 3", {"model": "abc", "passes": 2, "seed": 3}),
        ("--model abc,bend,mixture:2", {"model": ["abc", "bend", ("mixture", 2)]}),
        ("--model bend -p b -p a", {"model": ["bend"], "params": ["b", "a"]}),
        ("--model a=abc,b=box-cox", {"model": {"a": "abc", "b": "box-cox"}}),
        (
            "--model gaussian --unbox --bounds a=0:,b=-1:50 --burn 100 --thin 2",
            {"model": "gaussian", "unbox": True, "burn": 100, "thin": 2}
            | {"bounds": {"a": (0, None), "b": (-1, 50)}},
        ),
        (
            "--model abc --rename a=c --label 'c=n=1' --periodic b --bounds b=0:9 --burn 0.5",
            {"model": "abc", "names": {"a": "c"}, "labels": {"c": "n=1"}, "burn": 0.5}
            | {"periodic": ["b"], "bounds": {"b": (0, 9)}},
        ),
        (
            "--model abc --weights b -p a --log-post none --format table --encoding utf8",
            {"model": "abc", "weights": "b", "params": ["a"], "log_post": False},
        ),
    ],
)
def test_fit_does_what_the_library_does(flags, arguments, run):
    result = run(f"fit skewed.csv {flags} -o out.json --json")
    assert result.status == 0, result.err
    with shell_spelling():
        gp.fit("skewed.csv", **arguments).save("library.json")
    assert Path("out.json").read_text() == Path("library.json").read_text()
    assert list(result.data["parameters"]) == gp.load("out.json").names


def test_several_sources_are_one_run(run):
    lines = Path("one.csv").read_text().splitlines(keepends=True)
    Path("first.csv").write_text("".join(lines[:1001]))
    Path("second.csv").write_text("".join(lines[:1] + lines[1001:]))
    result = run("fit first.csv second.csv --model gaussian --names p,q -o out.json --json")
    assert result.data["rows"] == 3000 and list(result.data["parameters"]) == ["p", "q"]


def test_a_poor_fit_is_saved_with_a_warning_in_the_terms_of_the_shell(run):
    result = run("fit skewed.csv --model gaussian --bounds a=0:,b=0: -o out.json")
    assert result.status == 0 and "Wrote out.json" in result.out
    assert all(line.startswith("warning: ") for line in result.err)
    assert "fails its cross-contour test" in result.err[-1] and "--model auto" in result.err[-1]


def test_info(run):
    a = run("info two.json --json").data["parameters"]["a"]
    assert (a["mean"], a["std"]) == pytest.approx((2, 1), abs=0.06)
    assert "two.csv, 3,000 rows" in run("info two.json").out


def test_check_gives_its_verdict_as_the_exit_status(run):
    good, bad = run("check one.json one.csv --json"), run("check one.json two.csv --plot c.png")
    assert (good.status, good.data["passed"], len(good.data["panels"]) > 1) == (0, True, True)
    assert bad.status == 3 and "FAILED" in bad.out
    assert Path("c.png").read_bytes().startswith(PNG)
    assert len(run("check one.json one.csv --no-marginals --json").data["panels"]) == 1


def test_plot_takes_posteriors_and_chains_with_other_parameters(run):
    assert run("fit two.csv --model gaussian --rename b=extra -o other.json").status == 0
    result = run("plot one.json other.json --chain one.csv --legend First --legend Other -o p.svg")
    assert (result.status, result.err) == (0, [])
    drawn = Path("p.svg").read_text()
    assert all(f"<!-- {text} -->" in drawn for text in ("First", "extra", "one.csv (chain)"))


def test_combine_gives_the_product_of_gaussians(run):
    result = run("combine one.json two.json --model gaussian -o joint.json --json")
    a = result.data["parameters"]["a"]
    assert (result.status, result.data["reliable"]) == (0, True)
    assert (a["mean"], a["std"]) == pytest.approx((1, 0.5**0.5), abs=0.05)
    assert gp.load("joint.json").names == ["a", "b"]


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
def test_combine_renames_cuts_and_divides_out_a_prior(run):
    wide = np.random.default_rng(0).normal(0, 2, (4000, 2))
    gp.fit(wide, names=["c", "b"], model="gaussian").save("prior.json")
    flags = "--rename a=c --bounds b=0: --prior prior.json --evidence-ratio --model gaussian"
    data = run(f"combine one.json two.json {flags} -o joint.json --json").data
    assert data["parameters"]["c"]["mean"] == pytest.approx(2 / 1.75, abs=0.06)
    assert gp.load("joint.json").bounds["b"] == (0, None)
    # Half of the integral of N(0, 1) N((2, 0), 1) / N(0, 2²) over the plane.
    exact = np.log(0.5 * 4 / 1.75) + 2 / 1.75 - 2
    assert data["evidence_ratio"]["log_ratio"] == pytest.approx(exact, abs=0.1)


def test_tension(run):
    result = run("tension one.json two.json -p a --json")
    assert result.status == 0 and result.data["sigma"] == pytest.approx(2**0.5, abs=0.1)
    assert result.data["p_value"] == pytest.approx(2 * stats.norm.sf(result.data["sigma"]))


def test_evidence(run):
    result = run("evidence skewed.csv --model abc --bounds a=0:,b=0: --json")
    assert result.status == 0 and result.data["log_z"] == pytest.approx(3, abs=0.03)
    poor = run("evidence skewed.csv --method regression --model gaussian")
    assert poor.status == 3 and re.match("ln Z = .*NOT RELIABLE", poor.out)
