import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from backends.shapes import assert_is_the_product, awkward, curved, quadrature, run_manual
from joint.exact import gaussian
from scipy import stats

import gausspost as gp

bilby = pytest.importorskip("bilby", reason="needs pip install .[bilby]")


def test_the_manual_samples_the_product(monkeypatch):
    # bilby would import pip to list packages, which on Python 3.11 breaks PyTensor's compiler.
    monkeypatch.setitem(sys.modules, "pip", None)
    names = run_manual("bilby")
    result, saved = names["result"], gp.read("outdir/label_result.json")
    assert abs(result.log_evidence - np.log(quadrature()[1].sum())) < 0.05
    assert saved.bounds == names["chain"].bounds == curved().bounds
    assert_is_the_product(saved.samples, saved.weights)
    again = bilby.read_in_result("outdir/label_result.json").priors
    point = {"omegam": 0.3, "H0": 68.0}
    assert again.ln_prob(point) == pytest.approx(curved().log_prob(point))


def test_rescale_in_any_order_among_other_priors():
    post, other = awkward(), curved()
    own = {**pickle.loads(pickle.dumps(post.to_bilby())), **other.to_bilby()}
    own["offset"] = bilby.core.prior.Uniform(0, 10)
    keys = ["phase", "H0", "offset", "As", "omegam", "theta"]
    priors = bilby.core.prior.ConditionalPriorDict({key: own[key] for key in keys})
    u = dict(zip(keys, [0.1, 0.2, 0.3, 0.9, 0.5, 0.6], strict=True))
    x = dict(zip(keys, priors.rescale(keys, u.values()), strict=True))
    for each in post, other:
        np.testing.assert_allclose([x[name] for name in each.names], each.prior_transform(u))
    assert x["offset"] == 3
    draws = priors.sample(50)
    expected = post.log_prob(draws) + other.log_prob(draws) - np.log(10)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(priors.ln_prob(draws, axis=0), expected)


def result_with(priors):
    bilby.core.utils.random.seed(0)
    draws = pd.DataFrame(priors.sample(500))
    return bilby.result.Result(search_parameter_keys=list(priors), priors=priors, posterior=draws)


def test_each_set_of_priors_has_its_own_state():
    post, point = curved(), {"omegam": 0.3, "H0": 68.0}
    first = post.to_bilby()
    first.to_json(".", "old")
    first["H0"].prob(75.0)
    first["H0"].minimum = 70
    for fresh in post.to_bilby(), bilby.prior.ConditionalPriorDict.from_json("old_prior.json"):
        assert fresh.ln_prob(point) == pytest.approx(post.log_prob(point))


def test_narrowed_limits_hold_everywhere_and_in_files():
    priors = gaussian("ab", [0, 0], np.eye(2)).to_bilby()
    priors.rescale("ab", [0.5, 0.5])
    priors["a"].minimum, priors["b"].maximum = 0.5, 1.0
    a, b = stats.truncnorm(0.5, np.inf), stats.truncnorm(-np.inf, 1)
    priors.to_file(".", "old")
    result_with(priors).save_to_file("old.json", outdir=".")
    again = bilby.prior.ConditionalPriorDict(filename="old.prior")
    for each in priors, again, bilby.read_in_result("old.json").priors:
        assert each.ln_prob({"a": 0.4, "b": 0.0}) == each.ln_prob({"a": 1.0, "b": 1.1}) == -np.inf
        expected = a.logpdf(1) + b.logpdf(0)
        assert each.ln_prob({"a": 1.0, "b": 0.0}) == pytest.approx(expected, abs=0.015)
    cube = np.random.default_rng(0).random((2000, 2))
    for x in priors["a"].dist.rescale(cube).T, list(priors.sample(2000).values()):
        assert min(stats.kstest(x[0], a.cdf).pvalue, stats.kstest(x[1], b.cdf).pvalue) > 1e-3
    priors["a"].minimum = 6
    with pytest.raises(gp.GaussPostError, match="widen the priors"):
        priors.sample(1)


def test_a_period_survives_a_prior_file_and_a_result():
    awkward().to_bilby().to_file(".", "old")
    priors = bilby.prior.ConditionalPriorDict(filename="old.prior")
    draws = priors.sample(5)
    np.testing.assert_allclose(priors.ln_prob(draws, axis=0), awkward().log_prob(draws))
    assert gp.read(result_with(priors)).periodic == ["phase"]
    priors["phase"].maximum = 3.0
    assert gp.read(result_with(priors)).periodic == []


def test_symmetric_log_uniform_has_both_signs():
    priors = bilby.prior.PriorDict({"x": bilby.prior.SymmetricLogUniform(0.1, 10)})
    assert gp.read(result_with(priors)).bounds == {"x": (-10, 10)}
