import json
import subprocess
import sys

import emcee
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import signal, stats

import gausspost as gp
from gausspost import cross_contour
from gausspost.diagnostics import check_rows
from gausspost.samples.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")


class Normal:
    def __init__(self, d=2, width=1.0):
        self.d, self.width = d, width

    def log_prob(self, x):
        return -0.5 * (x**2).sum(axis=1) / self.width**2

    def sample(self, n, seed=None):
        return self.width * np.random.default_rng(seed).standard_normal((n, self.d))


class Flat:
    def log_prob(self, x):
        return np.where(((x >= 0) & (x <= 1)).all(axis=1), 0.0, -np.inf)

    def sample(self, n, seed=None):
        return np.random.default_rng(seed).random((n, 2))


class Silverman:
    def __init__(self, x):
        self.kde = stats.gaussian_kde(x.T, "silverman")

    def log_prob(self, x):
        return np.log(self.kde(x.T) + 1e-300)

    def sample(self, n, seed=None):
        return self.kde.resample(n, seed).T


def independent(rng):
    return gp.Chain(rng.standard_normal((1500, 2)))


def correlated(rng):
    noise = np.sqrt(1 - 0.9**2) * rng.standard_normal((6200, 2))
    return gp.Chain(signal.lfilter([1], [1, -0.9], noise, axis=0)[200:])


def weighted(rng):
    e = rng.standard_normal((2000, 2))
    return gp.Chain(1.6 * e, np.exp(0.5 * (1 - 1.6**2) * (e**2).sum(axis=1)))


@pytest.fixture(scope="module")
def skewed():
    z = np.random.default_rng(1).standard_normal((3000, 3))
    x = np.c_[np.exp(0.4 * z[:, 0]), 5 + z[:, 0] + z[:, 1], 1e-9 * z[:, 2]]
    return x, gp.fit(x, names=["a", "b", "$c_1_2"], model="abc")


@pytest.mark.parametrize("draw", [independent, correlated, weighted])
def test_the_true_density_passes_about_95_percent_of_the_time(draw):
    chains = (Rows.of(draw(np.random.default_rng(seed))) for seed in range(150))
    passed = [
        check_rows(Normal(), rows, marginals=False, seed=i).passed for i, rows in enumerate(chains)
    ]
    assert 0.89 <= np.mean(passed) < 1


def test_the_true_density_passes_with_marginals_too():
    results = [cross_contour(Normal(), correlated(np.random.default_rng(i))) for i in range(40)]
    assert sum(result.passed for result in results) >= 35


def test_the_band_widens_to_allow_for_many_panels():
    x = Normal(5).sample(2000, 3)
    alone, many = (cross_contour(Normal(5), x, marginals=each) for each in (False, True))
    assert (len(alone.panels), len(many.panels)) == (1, 1 + 5 + 10)
    assert (many.panels[0].band[1] > alone.panels[0].band[1]).all()
    assert (alone.panels[0].band[1] > alone.panels[0].pointwise_band[1]).all()


def test_the_excess_and_pointwise_band_match_closed_forms():
    n = 20_000
    result = cross_contour(Normal(2, 1.2), Normal().sample(n, 0), marginals=False)
    (panel,) = result.panels
    inside = 1 - (1 - panel.mass) ** 1.2**2
    np.testing.assert_allclose(panel.excess, inside - panel.mass, atol=0.012)
    assert result.max_excess == pytest.approx((inside - panel.mass).max(), abs=0.01)
    binomial = 1.96 * np.sqrt(panel.mass * (1 - panel.mass) * (1 / n + 1 / 60_000))
    np.testing.assert_allclose(panel.pointwise_band[1], binomial, rtol=0.2)
    assert not result


def test_a_marginal_catches_what_the_full_density_misses():
    x = Normal(3).sample(4000, 0) * np.sqrt([1.25, 0.75, 1])
    assert cross_contour(Normal(3), x, marginals=False).passed
    result = cross_contour(Normal(3), x)
    assert [result[name].passed for name in ("x0", "x1", "x2")] == [False, False, True]
    assert result["x1", "x0"] is result["x0", "x1"]
    assert result["x0"].excess.min() < -0.03


@pytest.mark.parametrize(("a", "b", "passes"), [(1, 1, True), (1.3, 1.3, False), (1.2, 1, False)])
def test_a_flat_density_is_tested_too(a, b, passes):
    x = np.random.default_rng(0).beta(a, b, (4000, 2))
    assert cross_contour(Flat(), x, marginals=False).passed is passes


def test_a_chain_far_from_the_density_fails():
    result = cross_contour(Normal(), Normal().sample(500, 0) + 100)
    assert not any(panel.passed for panel in result.panels)
    assert result.max_excess > 0.9


def test_rows_outside_the_bounds_fail():
    x = np.abs(Normal().sample(3000, 0))
    post = gp.fit(x, model="gaussian", bounds={"x0": (0, None), "x1": (0, None)})
    assert post.check(x).passed
    x[::1000, 0] *= -1
    result = post.check(x)
    assert not result.passed
    assert result.outside == pytest.approx(0.001)
    assert "density is zero" in str(result)


def test_an_angle_may_come_in_another_period():
    x = np.random.default_rng(0).vonmises(0.3, 4, (3000, 1))
    post = gp.fit(x, model="abc", bounds={"x0": (-np.pi, np.pi)}, periodic=["x0"])
    assert post.check(x % (2 * np.pi)).passed


def test_the_toy_of_the_paper():
    """Section 3 of Schuhmann et al. (2016), which gives the maps but not the Gaussian."""
    y = np.random.default_rng(0).multivariate_normal([1, 3], [[0.5, 0.2], [0.2, 0.4]], 10_000)
    shift, power = np.array([2, 3]), np.array([0.4, 4])
    x = (1 + power * y) ** (1 / power) - shift
    assert gp.fit(x, model="box-cox").check(x).passed
    smoothed = cross_contour(Silverman(x), x, marginals=False)
    assert not smoothed.passed
    assert smoothed.panels[0].excess.mean() > 0.005  # its contours are too wide


def test_a_gaussian_fails_on_des(chains):
    root = chains / "planck-des" / "DES"
    result = gp.fit(root, ["omegam", "sigma8"], model="gaussian", burn=0).check(root, burn=0)
    assert not result.panels[0].passed


def test_columns_are_matched_by_name(skewed):
    x, post = skewed
    expected = post.check(x).to_dict()
    assert expected["passed"]
    shuffled = np.c_[x[:, 2], x[:, 0] ** 2, x[:, :2]]
    names = ["$c_1_2", "other", "a", "b"]
    assert post.check(gp.Chain(shuffled, names=names, derived=["b"])).to_dict() == expected
    assert post.check(shuffled, names=names).to_dict() == expected
    assert post.check(gp.Chain(x)).to_dict() == expected
    with pytest.raises(gp.GaussPostError, match="'a'"):
        post.check(gp.Chain(x, names=["p", "q", "r"]))
    with pytest.raises(gp.GaussPostError, match="marginal"):
        post.check(x, params=["a"])


def test_an_emcee_sampler_takes_the_names_of_the_posterior():
    post = gp.fit(Normal().sample(3000, 0), names=["a", "b"], model="gaussian")
    sampler = emcee.EnsembleSampler(16, 2, post, vectorize=True)
    start = emcee.State(post.sample(16, 0), random_state=np.random.RandomState(0).get_state())
    sampler.run_mcmc(start, 1000)
    result = post.check(sampler, burn=0)
    assert result.passed
    assert 200 < result.effective_size < 2000


def test_the_result_prints_plots_and_serialises(skewed):
    x, post = skewed
    result = post.check(x * [1, 1, 1.3])
    assert "FAILED" in repr(result).splitlines()[0]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["passed"] is False
    figure = result.plot()
    figure.canvas.draw()
    assert len(figure.axes) == 7
    assert "$c_1_2 (failed)" in [axes.get_title() for axes in figure.axes]
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata(), 100 * result.panels[0].excess)
    plt.close(figure)


def test_unfit_input_is_refused():
    x = Normal().sample(100, 0)
    with pytest.raises(gp.GaussPostError, match="log_prob"):
        cross_contour(stats.norm(), x)
    with pytest.raises(gp.GaussPostError, match="shape"):
        cross_contour(Normal(3), x)
    with pytest.raises(gp.GaussPostError, match="too few"):
        check_rows(Normal(), Rows.of(gp.Chain(x[:4])))


def test_the_check_inside_a_fit_imports_nothing_heavy():
    script = """
import sys, numpy as np, gausspost as gp
from gausspost.diagnostics import check_rows
from gausspost.samples.rows import Rows
class Line:
    def log_prob(self, x): return -x[:, 0] ** 2 / 2
    def sample(self, n, seed): return np.random.default_rng(seed).normal(size=(n, 1))
check_rows(Line(), Rows.of(gp.Chain(Line().sample(500, 0))), marginals=False)
sys.exit("matplotlib" in sys.modules or "scipy.stats" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
