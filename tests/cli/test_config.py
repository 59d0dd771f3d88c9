"""Cobaya runs what the command prints. CosmoSIS does so in tests/backends."""

import numpy as np
import pytest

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
