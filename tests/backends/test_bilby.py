import pickle
import sys

import numpy as np
import pytest
from backends.shapes import assert_is_the_product, awkward, curved, quadrature, run_manual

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
