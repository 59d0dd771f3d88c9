from dataclasses import astuple

import numpy as np
import pytest
from joint.exact import gaussian, mixture, normal_prior
from scipy import stats
from scipy.signal import fftconvolve

import gausspost as gp

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")


def pair_at(sigma, d, size=1e9):
    rng, names = np.random.default_rng(d), "abcdef"[:d]
    one, other = (m @ m.T + 0.1 * np.eye(d) for m in rng.standard_normal((2, d, d)))
    direction = rng.standard_normal(d)
    direction /= np.sqrt(direction @ np.linalg.solve(one + other, direction))
    shift = direction * stats.chi(d).isf(2 * stats.norm.sf(sigma))
    return gaussian(names, np.zeros(d), one, size=size), gaussian(names, shift, other, size=size)


@pytest.mark.parametrize(("sigma", "d"), [(0.5, 1), (5, 1), (1, 2), (4, 2), (2, 6), (3, 3), (5, 6)])
def test_gaussian_closed_form(sigma, d):
    found = gp.tension(*pair_at(sigma, d))
    assert found.reliable and 0 < found.error < 0.05
    assert found.sigma == pytest.approx(sigma, abs=4 * found.error)
    assert found.p_value == pytest.approx(2 * stats.norm.sf(found.sigma))
    assert found.probability == pytest.approx(1 - found.p_value)


@pytest.mark.parametrize("centre", [(0, 2.5), (0, 5), (1, -2.5)])
def test_banana_against_a_convolution_on_a_grid(centre):
    x, e = np.random.default_rng(0).standard_normal((2, 20_000))
    a = gp.fit(gp.Chain(np.c_[x, x**2 + 0.4 * e], names=list("xy")), model=["bend"])
    b = gaussian("xy", centre, np.diag([0.3, 0.6]) ** 2, size=1e9)
    axes = np.linspace(-8, 8, 321), np.linspace(-40, 40, 1601)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    difference = fftconvolve(np.exp(a(grid)), np.exp(b(-grid)), mode="same")
    p_value = difference[difference < difference[160, 800]].sum() / difference.sum()
    found = gp.tension(a, b)
    assert found.sigma == pytest.approx(stats.norm.isf(p_value / 2), abs=0.15)  # our sampling alone
    assert 0.01 < found.error < 0.3  # mostly the chain's


def test_the_gap_between_two_modes_is_a_tension_although_the_means_agree():
    a, b = mixture("x", [1, 1], [[-3], [3]], [[[0.64]]] * 2), gaussian("x", 0, 0.36)
    x = np.linspace(-12, 12, 48001)
    density = stats.norm.pdf(x, -3) + stats.norm.pdf(x, 3)
    p_value = density[density < density[24000]].sum() / density.sum()
    found = gp.tension(a, b)
    assert found.sigma == pytest.approx(stats.norm.isf(p_value / 2), abs=4 * found.error)


def test_only_shared_parameters_count():
    a, b = gaussian("ux", [9, 0], np.eye(2)), gaussian("Xv", [2 * 2**0.5, 9], np.eye(2))
    found = gp.tension(a, b, rename={"X": "x"})
    assert found.names == ["x"] and found.sigma == pytest.approx(2, abs=0.06)
    with pytest.raises(gp.GaussPostError, match="no shared parameter"):
        gp.tension(a, b)


def test_extremes():
    assert gp.tension(gaussian("x", 0, 1), gaussian("x", 0, 2)).sigma < 0.1
    with pytest.warns(gp.GaussPostWarning, match="extrapolation"):
        found = gp.tension(gaussian("x", 0, 1), gaussian("x", 60 * 2**0.5, 1))
    assert found.sigma == pytest.approx(60, abs=0.1) and not found.reliable


def test_a_shared_prior_is_warned_of():
    a, b = (gaussian("x", mean, 1, priors={"x": normal_prior(0, 2)}) for mean in (0, 1))
    with pytest.warns(gp.GaussPostWarning, match="understated"):
        gp.tension(a, b)


@pytest.mark.parametrize(
    ("stated", "prior"),
    [
        ({"x": normal_prior(0, 2)}, None),
        ({}, {"x": stats.norm(0, 2)}),
        ({}, gaussian("x", 0, 4)),
        ({}, lambda x: -(x**2) / 8 - np.log(8 * np.pi) / 2),
    ],
)
def test_information_gain_over_a_normal_prior(stated, prior):
    nats, error = astuple(gp.information_gain(gaussian("x", 1, 0.25, priors=stated), prior))
    assert nats == pytest.approx(np.log(4) + 1.25 / 8 - 0.5, abs=4 * error) and error < 0.005


def test_information_gain_over_a_flat_prior():
    nats, error = astuple(gp.information_gain(gaussian("x", 0, 1, bounds={"x": (0, 10)})))
    assert nats == pytest.approx(np.log(10) - stats.halfnorm.entropy(), abs=4 * error)
    with pytest.raises(gp.GaussPostError, match="lacks the two bounds"):
        gp.information_gain(gaussian("x", 0, 1))
    with pytest.raises(gp.GaussPostError, match="infinite"):
        gp.information_gain(gaussian("x", 0, 1), {"x": stats.uniform(-1, 2)})


def test_stray_draws_do_not_swell_the_error_of_a_mild_tension():
    def thin(seed, sign):
        x, e = np.random.default_rng(seed).standard_normal((2, 3000))
        samples, log_post = np.c_[x, sign * x**2 + 0.02 * e], -(x**2 + e**2) / 2
        return gp.fit(gp.Chain(samples, None, log_post, ["x", "y"], independent=True))

    found = gp.tension(thin(0, 1), thin(1, -1))
    assert found.reliable and found.error < 0.1
