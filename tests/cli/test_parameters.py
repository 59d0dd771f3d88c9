"""Derived names, cuts, measurements and priors from a shell."""

from pathlib import Path

import numpy as np
import pytest

import gausspost as gp


def moments(outcome, name):
    estimate = outcome.data["parameters"][name]
    return pytest.approx((estimate["mean"], estimate["std"]), abs=0.06)


def test_derived_names_and_a_measurement(run):
    assert run("derive one.json 's = a + max(b, min(-9, a))' -o s.json").status == 0
    assert moments(run("info s.json -p s --json"), "s") == (0, 2**0.5)
    a, b, s = np.loadtxt(run("sample s.json -n 3 -p a,b,s").out.splitlines()[1:], delimiter=",").T
    assert s == pytest.approx(a + b)
    assert run("plot s.json -p a,s -o s.png").status == 0
    joint = run(
        "combine s.json --measurement 's=norm(2,scale=1.414)' --model gaussian -o j.json --json"
    )
    assert moments(joint, "s") == (1, 1)


def test_cuts_fixed_values_and_formulas_as_names(run):
    run("fit one.csv --model gaussian --cut 'a+b<2' --derive d=a-b --derived none -o cut.json")
    assert (gp.load("cut.json").prior.cuts, gp.load("cut.json").derived) == (["a+b < 2"], ["d"])
    run("fit two.csv --model gaussian --rename a=c -o c.json")
    line = "combine one.json c.json --rename c=2*a --fixed b=0 --model gaussian -o j.json --json"
    assert moments(run(line), "a") == (0.8, 0.2**0.5)


def test_a_new_prior(run):
    outcome = run("prior one.json 'a=norm(1,1)' -o new.json --json")
    assert moments(outcome, "a") == (0.5, 0.5**0.5) and outcome.data["reliable"]
    assert "norm(loc=1, scale=1)" in run("info new.json").out
    assert run("prior one.json 'a=normal(1,1)' -o new.json").status == 2


def test_table_profile_and_significance(run):
    found = run("table one.json two.csv -p a --level 0.95 --title A --title B --json").data
    ends = [found["intervals"][title]["a"]["upper"] for title in "AB"]
    assert ends == pytest.approx([1.96, 3.96], abs=0.15)
    assert run("table one.json -o t.tex").status == 0 and "tabular" in Path("t.tex").read_text()
    assert run("table one.json -o one.json").status == 1
    profile = run("profile two.json a --level 0.95 --plot p.png --keep-priors all --json").data
    assert profile["intervals"][0]["lower"] == pytest.approx(0.04, abs=0.1)
    assert len(profile["values"]) == len(profile["delta_chi2"]) and Path("p.png").exists()
    near = run("significance two.json a=0 --json")
    assert near.status == 0 and near.data["sigma"] == pytest.approx(2, abs=0.1)
    assert run("significance one.json a=-5 b=0").status == 3
    assert "99%" in run("info one.json --level 0.99").out
    assert run("plot one.json --marker a=1,b=0 -o m.png").status == 0
