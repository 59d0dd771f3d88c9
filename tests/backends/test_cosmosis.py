"""The module in real pipelines, set up by the command."""

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from backends.shapes import assert_is_the_product, awkward, curved
from scipy import stats

import gausspost as gp
from gausspost.cli import main

cosmosis = pytest.importorskip("cosmosis", reason="needs pip install .[cosmosis]")

NEW_DATA = """
def setup(options):
    return {}

def execute(block, config):
    omega_m, h0 = (block["cosmological_parameters", key] for key in ("omega_m", "h0"))
    block["likelihoods", "new_like"] = -0.5 * ((omega_m * h0**2 - 0.143) / 0.01) ** 2
    return 0
"""
PARAMS = """
[runtime]
sampler = grid
verbosity = quiet
[grid]
nsample_dimension = 90
[output]
filename = out.txt
[new]
file = new.py
[pipeline]
values = values.ini
"""


@pytest.fixture
def configure(capsys):
    def configure(post, options="", values=None, pipeline="modules = gausspost_old_5_"):
        post.save("old 5%.json")
        texts = []
        for kind in ("cosmosis", "values")[: 1 if values else 2]:
            capsys.readouterr()
            assert main(shlex.split(f"config 'old 5%.json' {kind}")) == 0
            texts.append(capsys.readouterr().out)
        Path("new.py").write_text(NEW_DATA)
        # With no newline before the printed text, as when a file lacks its last one.
        Path("params.ini").write_text(f"{PARAMS}{pipeline}{texts[0]}{options}\n")
        Path("values.ini").write_text(values or texts[1])
        return cosmosis.LikelihoodPipeline("params.ini")

    return configure


def at_start(pipeline):
    return pipeline.run_results(pipeline.start_vector()).like


def fit_of(**columns):
    rng = np.random.default_rng(0)
    table = {name: rng.normal(*numbers, 2000) for name, numbers in columns.items()}
    return gp.fit(table, model="gaussian")


def test_a_run_samples_the_product(configure):
    values = "[cosmological_parameters]\nomega_m = 0.2707 0.3 0.3953\nh0 = 0.6 0.68 0.78"
    configure(curved(), values=values, pipeline="modules = new gausspost_old_5_")
    assert cosmosis.run_cosmosis("params.ini") == 0
    chain = gp.read("out.txt")
    assert chain.names == ["omega_m", "h0"]
    assert_is_the_product(chain.samples * [1, 100], chain.weights)


def test_the_printed_values_with_units_a_period_and_a_cut(configure):
    post = awkward()
    pipeline = configure(post)
    assert [str(each) for each in pipeline.varied_params] == [
        "cosmological_parameters--a_s",
        "gausspost_parameters--theta",
        "gausspost_parameters--phase",
    ]
    assert at_start(pipeline) == pytest.approx(post.log_prob(pipeline.start_vector()))
    assert pipeline.run_results([2.3e-9, 1.0409, 0.1]).like == -np.inf


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
def test_cosmomc_names_are_computed_from_other_parameters(configure, chains):
    post = gp.fit(chains / "planck-des/Planck18TTTEEE", model="gaussian", derived=[])
    given = {"omega_b": 0.0493, "omega_c": 0.265, "h0": 0.673, "cosmomc_theta": 1.0409}
    given |= {"tau": 0.055, "A_s": 2.1e-9, "n_s": 0.965}
    values = "[cosmological_parameters]\n" + "\n".join(f"{k} = {v}" for k, v in given.items())
    point = {"omegabh2": 0.0493 * 0.673**2, "omegach2": 0.265 * 0.673**2, "theta": 1.0409}
    point |= {"tau": 0.055, "logA": np.log(21), "ns": 0.965}
    assert at_start(configure(post, values=values)) == pytest.approx(post.log_prob(point))
    printed = configure(post)
    assert at_start(printed) == pytest.approx(post.log_prob(printed.start_vector()))
    values += "\nw = -0.8"
    with pytest.warns(gp.ParameterWarning, match="held w at -1"):
        at_start(configure(post, values=values))


def test_the_old_prior_is_divided_out_and_it_says_so(configure, capsys):
    post = fit_of(H0=(70, 1)).with_prior({"H0": stats.norm(68, 2)})
    for option, mean, variance in ("", 70, 1), ("divide_prior = F", 69.6, 0.8):
        pipeline = configure(post, option)
        assert ("prior divided out (norm(loc=68" in capsys.readouterr().out) == (not option)
        low, high = (pipeline.run_results([h0]).like for h0 in (0.69, 0.71))
        assert high - low == pytest.approx(2 * (mean - 70) / variance, abs=0.15)


def test_a_name_that_codes_differ_on_must_be_renamed(configure):
    post = fit_of(omega_b=(0.022, 0.001), **{"x[0,1]": (0, 1)})
    values = "[cosmological_parameters]\nombh2 = 0.023\n[other]\ny = 0.5"
    with pytest.raises(gp.GaussPostError, match="codes differ on whether omega_b"):
        at_start(configure(post, values=values))
    pipeline = configure(post, "rename = omega_b = ombh2, x[0,1] = 2 * other--y", values)
    assert at_start(pipeline) == pytest.approx(post.log_prob([0.023, 1.0]))
    pipeline = configure(post, "marginal = omega_b\nrename = omega_b=ombh2", values)
    assert at_start(pipeline) == pytest.approx(post.marginal("omega_b").log_prob([0.023]))
    with pytest.raises(gp.GaussPostError, match=r"x\[0,1\] is not in the pipeline"):
        at_start(configure(post, "rename = omega_b = ombh2", values))


def test_a_likelihood_that_cosmosis_would_ignore(configure):
    with pytest.warns(gp.ParameterWarning, match="will ignore"):
        configure(curved(), pipeline="modules = new gausspost_old_5_\nlikelihoods = new")


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
def test_a_parameter_keeps_to_its_chains_section(configure):
    x = np.random.default_rng(0).normal([2, -1], [0.5, 0.1], (2000, 2))
    np.savetxt("old.txt", x, header="alignments--alpha\talignments--w", comments="#")
    post = gp.fit("old.txt", model="gaussian")
    printed = [str(each) for each in configure(post).varied_params]
    assert printed == ["alignments--alpha", "alignments--w"]
    others = "[supernovae]\nalpha = 0.14\n[cosmological_parameters]\nw = -0.9\n"
    both = configure(post, values=others + "[alignments]\nalpha = 2.2\nw = -1.1")
    assert at_start(both) == pytest.approx(post.log_prob([2.2, -1.1]))
    for missing, held in ("alpha", "w = -1"), ("w", "alpha = 2"):
        with pytest.raises(gp.GaussPostError, match=f"alignments.{missing} is not in the pipeline"):
            at_start(configure(post, values=f"{others}[alignments]\n{held}"))


@pytest.mark.parametrize("how", ["", "--smp 2", "-p runtime.sampler=multinest"])
def test_a_missing_parameter_stops_the_run(configure, how):
    nested = "[multinest]\nmax_iterations = 50\nlive_points = 10"
    configure(fit_of(a=(0, 1), b=(0, 1)), nested, "[gausspost_parameters]\na = -3 0 3")
    command = [sys.executable, "-c", "import cosmosis.main as m; raise SystemExit(m.main())"]
    done = subprocess.run(
        [*command, "params.ini", *how.split()], capture_output=True, text=True, timeout=120
    )
    assert done.returncode and "b is not in the pipeline" in done.stderr
