"""The prior as a part of the posterior, against conjugate normals."""

import numpy as np
import pytest
from joint.exact import after_measuring, gaussian, normal_prior
from scipy import stats

import gausspost as gp

POST = after_measuring(1, 1, 0, 2, priors={"x": normal_prior(0, 2)})


def moments(post):
    x = post.sample(50_000, 0)
    return pytest.approx((x.mean(), x.std()), abs=0.02)


def test_the_prior_is_shown_and_divided_out():
    assert POST.prior["x"].std() == 2 and "norm(loc=0, scale=2)" in repr(POST.summary())
    x = np.linspace(-2, 3, 5)
    assert np.ptp(POST.log_likelihood(x) - stats.norm(1, 1).logpdf(x)) < 1e-9


def test_a_swap_is_recorded_so_that_the_next_is_right(tmp_path):
    POST.with_prior({"x": stats.norm(2, 1)}).save(tmp_path / "once.json")
    once = gp.load(tmp_path / "once.json")
    assert once.prior["x"].mean() == 2 and moments(once) == (1.5, 0.5**0.5)
    box = once.with_prior({"x": (1, 2)})
    assert box.bounds == {"x": (1, 2)} and dict(box.prior) == {"x": "uniform"}
    assert moments(box) == (stats.truncnorm(0, 1, 1).mean(), stats.truncnorm(0, 1).std())


def test_a_swap_beyond_the_chain_is_marked():
    narrow = after_measuring(0, 3, 0, 1, priors={"x": normal_prior(0, 1)}, size=2000)
    with pytest.warns(gp.ExtrapolationWarning):
        wide = narrow.with_prior({"x": "uniform"})
    assert "is extrapolation" in repr(wide.summary())
    with pytest.warns(gp.ExtrapolationWarning, match="reaches past 0"):
        gaussian("x", 0, 1, bounds={"x": (0, None)}).with_prior({"x": (-1, None)})


def test_what_is_unknown_is_said():
    post = gaussian("x", 0, 1, unknown_priors=("x",))
    assert (dict(post.prior), post.prior.unknown) == ({}, ["x"])
    for use in lambda: post.log_likelihood(0.0), lambda: gp.combine(post, POST):
        with pytest.warns(gp.PriorWarning) as said:
            use()
        assert said[0].message.code == "prior-unknown"
    with pytest.raises(gp.GaussPostError, match="is derived"):
        POST.derive({"y": "2 * x"}).with_prior({"y": "uniform"})
