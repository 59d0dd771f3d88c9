"""Cobaya runs what the command prints. CosmoSIS does so in tests/backends."""

import numpy as np
import pytest
from joint.exact import gaussian

import gausspost as gp


def test_cobaya_takes_the_printed_input(run):
    cobaya = pytest.importorskip("cobaya")
    x = np.random.default_rng(0).normal([2.1e-9, 0], [3e-11, 1], (2000, 2))
    x[:, 1] = np.abs(x[:, 1])
    options = {"labels": [r"A_{\rm s}: #1", "yes"], "bounds": {"no": (0, None)}}
    post = gp.fit(x, names=["As", "no"], model="spline", **options)
    post.save("a: b.json")
    given = cobaya.yaml.yaml_load(run("config 'a: b.json' cobaya").out)
    assert [each["latex"] for each in given["params"].values()] == post.labels
    model = cobaya.get_model(given)
    draws, (lower, upper) = post.sample(100_000, 0), model.prior.bounds().T
    assert lower[1] == 0 and ((lower <= draws) & (draws <= upper)).all()
    assert model.loglike(draws[0], return_derived=False) == pytest.approx(post.log_prob(draws[0]))


def test_a_path_that_cosmosis_would_expand_is_refused(run):
    gp.load("one.json").save("$HOME.json")
    assert "move the file" in run("config $HOME.json cosmosis").err[0]


def test_names_that_cobaya_refuses_are_replaced(run):
    cobaya = pytest.importorskip("cobaya")
    names = ["100*theta_s", "ln10^{10}A_s", "lambda", "x[0]", "x_0", "chi2", "a--b"]
    post = gaussian(names, np.arange(7), np.eye(7))
    post.save("odd.json")
    given = cobaya.yaml.yaml_load("debug: false" + run("config odd.json cobaya").out)
    assert given["debug"] is False and all(map(str.isidentifier, given["params"]))
    point = np.arange(7) * 1.1
    found = cobaya.get_model(given).loglike(point, return_derived=False)
    assert found == pytest.approx(post.log_prob(point))
