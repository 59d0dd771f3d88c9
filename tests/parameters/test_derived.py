"""Derived parameters: learned, saved, and used wherever a name is."""

import json
import pickle

import numpy as np
import pytest
from joint.exact import gaussian
from scipy import stats

import gausspost as gp


def columns(n=2000, seed=0):
    a, b, c = np.random.default_rng(seed).normal([1, 2, 0], [0.1, 0.2, 1], (n, 3)).T
    return {"a": a, "b": b, "c": c, "H0": 70 * a**2 / np.sqrt(b) + a, "sigma8": np.sin(2 * a + b)}


@pytest.fixture(scope="module")
def post():
    fitted = gp.fit(columns(), ["a", "b", "c"], model="gaussian")
    return fitted.derive({"sum": "a + b", "ratio": "H0 / sum"})


def test_the_usual_columns_are_learned_and_saved(post, tmp_path):
    post.save(tmp_path / "post.json")
    for each in gp.load(tmp_path / "post.json"), pickle.loads(pickle.dumps(post)):
        assert (each.names, each.derived) == (["a", "b", "c"], ["H0", "sigma8", "sum", "ratio"])
        a, b, h0, sigma8, ratio = each.sample(3000, 1, ["a", "b", "H0", "sigma8", "ratio"]).T
        assert np.std(h0 - 70 * a**2 / np.sqrt(b) - a) < 0.002 * h0.std()
        assert np.std(sigma8 - np.sin(2 * a + b)) < 0.002 * sigma8.std()
        assert ratio == pytest.approx(h0 / (a + b))
    assert post.marginal(["a", "b"]).derived == post.derived, "c is no input"


def test_a_column_that_is_no_function():
    with pytest.raises(gp.GaussPostError, match="'H0' cannot be derived.*no smooth function"):
        gp.fit(columns(), ["a", "c"], derived=["H0"], model="gaussian")
    post = gp.fit(columns(), ["a", "c"], model="gaussian")
    assert post.derived == [] and "left out the derived H0" in repr(post.summary())


def test_a_faulty_column_does_not_change_the_fit():
    table = columns()
    table["H0"][::3], table["sigma8"][:] = np.nan, np.nan
    post, plain = (gp.fit(table, ["a", "b"], derived=d, model="gaussian") for d in (None, []))
    assert (post.derived, plain.derived) == (["H0"], [])
    assert post.log_prob([1, 2]) == plain.log_prob([1, 2])


def test_an_asked_column_is_not_fitted():
    assert gp.fit(columns(), derived=["H0", "sigma8"], model="gaussian").names == ["a", "b", "c"]


@pytest.mark.parametrize(
    "formulas, cause",
    [({"a": "b"}, "already"), ({"x": "A + 1"}, "did you mean 'a'"), ({"x": "log(c)"}, "finite")],
)
def test_bad_formulas(post, formulas, cause):
    with pytest.raises(gp.GaussPostError, match=cause):
        post.derive(formulas)


@pytest.mark.parametrize(
    "key, value", [("formula", "a - b"), ("formula", "ratio"), ("formula", 1), ("name", "a")]
)
def test_an_edited_formula_is_refused(post, tmp_path, key, value):
    post.save(path := tmp_path / "post.json")
    data = json.loads(path.read_text("utf-8"))
    data["derived"][2][key] = value
    path.write_text(json.dumps(data))
    with pytest.raises(gp.GaussPostError, match="damaged"):
        gp.load(path)


PLANE = gaussian("xy", [1, 2], [[1, 0.5], [0.5, 2]]).derive({"s": "x + y", "t": "2 * s"})


@pytest.mark.filterwarnings("ignore::gausspost.ApproximationWarning")
def test_summary_marginal_condition_and_plots():
    assert (PLANE.summary()["s"].mean, PLANE.summary("s")["s"].std) == pytest.approx((3, 2), 1e-3)
    marginal = PLANE.marginal("s")
    assert marginal.log_prob(4.0) == pytest.approx(stats.norm(3, 2).logpdf(4), abs=0.02)
    assert (marginal.derived, marginal.prior.unknown) == (["t"], ["s"])
    x = PLANE.condition({"s": 5}).sample(20_000, 0)
    assert x.var() == pytest.approx(1 - 1.5**2 / 4, rel=0.04)
    y, s = PLANE.condition({"x": 3}).sample(5, 0, ["y", "s"]).T
    assert s == pytest.approx(y + 3)
    assert PLANE.to_getdist().pdf_marged("t", 8) == pytest.approx(stats.norm(6, 4).pdf(8), 0.01)
    assert PLANE.to_getdist().density2D(["s", "t"]) is not None
    assert PLANE.to_mcsamples(5000, 0).std("t") == pytest.approx(4, rel=0.04)
    with pytest.raises(gp.GaussPostError, match="t is a function of s"):
        PLANE.marginal(["s", "t"])


def test_a_formula_of_a_bounded_parameter_keeps_its_limit():
    post = gaussian("m", 0, 1, bounds={"m": (0, None)}).derive({"half": "m / 2"})
    assert post.summary()["half"].limit_95 == (None, pytest.approx(1.96 / 2, abs=0.002))


def test_in_reading_a_formula_is_only_a_name():
    with pytest.warns(gp.ParameterWarning, match="values unchanged"):
        gp.fit(columns(), ["H0/100"], names={"a": "H0/100"}, model="gaussian")


def test_public_chains(chains):
    """Cobaya's own formulas, and learned columns, against the chain's."""
    names = ["H0", "sigma8", "s8omegamp5", "As", "clamp"]
    post = gp.fit(chains / "planck-27d", model="gaussian")
    chain = gp.read(chains / "planck-27d", [*post.names, *names])
    found = post._density.columns(chain.samples[:, :-5], names)
    assert ((found - chain.samples[:, -5:]).std(axis=0) < 0.003 * found.std(axis=0)).all()
