"""Walls, periodic parameters, and samples that have no density."""

import numpy as np
import pytest
from scipy import stats

import gausspost as gp
from gausspost.density.flow import Flow
from gausspost.density.maps import BoxCox, Elementwise, FamilyCurve
from gausspost.density.mixture import Mixture
from gausspost.fitting.edges import EdgeSearch
from gausspost.fitting.trimming import with_light_tails
from gausspost.samples.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore:the fit fails its cross-contour test")


@pytest.mark.parametrize(
    ("truth", "sign"),
    [(stats.halfnorm(), 1), (stats.expon(), 1), (stats.expon(), -1), (stats.uniform(0, 2), -1)],
)
def test_density_is_right_all_the_way_to_the_wall(truth, sign):
    x = truth.rvs(20_000, random_state=0)
    x[0] = 0
    post = gp.fit(sign * x[:, None], bounds={"x0": sorted(sign * np.array(truth.support()))})
    at = np.array([0, 1e-9, 1e-4, 0.01, 0.1, 0.5, 1, 2])
    np.testing.assert_allclose(np.exp(post(sign * at[:, None])), truth.pdf(at), rtol=0.15)
    assert (sign * post.sample(100_000, seed=0) >= 0).all()


def test_correlated_walls_have_the_right_density_in_their_corner():
    normal = stats.multivariate_normal([0, 0, 0], [[1, 0.5, 0.7], [0.5, 1, 0.2], [0.7, 0.2, 1]])
    x = normal.rvs(60_000, random_state=0)
    post = gp.fit(x[(x[:, :2] > 0).all(axis=1)], bounds={"x0": (0, None), "x1": (0, None)})
    at = np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0.5], [1, 1, 1.0]])
    np.testing.assert_allclose(np.exp(post(at)), 3 * normal.pdf(at), rtol=0.15)


def test_a_bound_that_is_not_reached_leaves_the_density_alone():
    x = np.random.default_rng(0).normal(size=(3000, 2))
    fenced, free = gp.fit(x, bounds={"x0": (-6, 1e30)}), gp.fit(x)
    np.testing.assert_allclose(fenced(x), free(x), atol=1e-12)
    assert fenced([-6.0, 0]) > fenced([-6.001, 0]) == -np.inf


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
@pytest.mark.parametrize(("folder", "name"), [("planck18-mnu", "mnu"), ("spa-bk-r-ns", "r")])
def test_upper_limits_of_real_chains(chains, folder, name):
    whole = gp.read(chains / folder)
    names = [name, *(each for each in whole.names[:7] if each != name)]
    x = whole.samples[:, [whole.names.index(each) for each in names]]
    chain = gp.Chain(x, whole.weights, None, names, [whole.bounds[n] for n in names])
    limit = np.quantile(gp.fit(chain).sample(100_000, seed=0)[:, 0], 0.95)
    rows = Rows.of(chain)
    below = (rows.x[:, 0] < limit).astype(float)
    assert rows.weights @ below == pytest.approx(0.95, abs=3 * rows.error_of_mean(below))


def test_a_named_model_reports_an_undeclared_edge():
    x = np.random.default_rng(0).normal(size=(5000, 2))
    x[:, 1] = np.abs(x[:, 1])
    with pytest.warns(gp.GaussPostWarning, match=r"samples of x1 end.*bounds=\{'x1': \(.*, None\)"):
        gp.fit(x, model="gaussian")


@pytest.mark.filterwarnings("error:the samples of")
@pytest.mark.parametrize("n", [400, 20_000])
def test_a_tail_is_not_an_edge(n):
    x = np.random.default_rng(n).normal(size=(n, 10))
    assert not gp.fit(x, model="gaussian")._density.record.notes


@pytest.mark.parametrize("concentration", [1, 20])
def test_a_peak_across_the_seam_is_one_peak(concentration):
    angle = stats.vonmises(concentration)
    x = angle.rvs(10_000, random_state=0)[:, None] % (2 * np.pi)
    post = gp.fit(x, bounds={"x0": (0, 2 * np.pi)}, periodic=["x0"])
    at = np.array([0, 0.2, 2 * np.pi - 0.2, 2 * np.pi])
    np.testing.assert_allclose(np.exp(post(at[:, None])), angle.pdf(at), rtol=0.07)
    assert post([0.0]) == pytest.approx(post([2 * np.pi]))
    draws = post.sample(20_000, seed=0)
    assert np.abs(draws - np.pi).max() <= np.pi
    assert np.mean(draws > np.pi) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("third", "message"),
    [
        (lambda a, b: 0 * a + 0.06, "'x2' is constant at 0.06"),
        (lambda a, b: np.round(a), "'x2' takes only"),
        (lambda a, b: 2 * a - b, "'x2' is a function"),
        (lambda a, b: a * b**2, "'x2' is a function"),
        (lambda a, b: a * np.sqrt(b / 0.3), "'x2' is a function"),
    ],
)
def test_a_column_with_no_density_is_named(third, message):
    a, b = np.random.default_rng(0).normal(6, 1, (2, 2000))
    with pytest.raises(gp.GaussPostError, match=message):
        gp.fit(gp.Chain(np.column_stack([a, b, third(a, b)])), ["x0", "x1", "x2"])


def test_a_function_of_the_other_columns_becomes_a_derived_parameter():
    z = np.random.default_rng(0).normal(size=(2000, 3))
    a, b, h = ([0.022, 0.12, 0.67] + z * [0.001, 0.005, 0.03]).T
    x = np.c_[a, b, h, (a + b) / h**2, a / (a + b)]
    post = gp.fit(x, names=["a", "b", "h", "total", "share"], log_post=-0.5 * (z**2).sum(axis=1))
    assert post.names == ["a", "b", "h"] and post.reliable
    assert sum("as derived" in note for note in post.notes) == 2
    a, b, h, total, share = post.sample(1000, 0, params=["a", "b", "h", "total", "share"]).T
    assert np.std(total - (a + b) / h**2) < 0.01 * total.std()
    assert np.std(share - a / (a + b)) < 0.01 * share.std()


def test_a_thin_ridge_is_no_function():
    a, e = np.random.default_rng(0).normal(size=(2, 4000))
    x = np.column_stack([a, a**2 + 0.01 * e])
    truth = stats.norm.logpdf(a) + stats.norm.logpdf(e) - np.log(0.01)
    assert np.mean(truth - gp.fit(x)(x)) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("rows", [1, 12, 5000])
def test_too_few_effective_samples(rows):
    walk = np.random.default_rng(0).normal(size=(rows, 5)).cumsum(axis=0)
    with pytest.raises(gp.GaussPostError, match="effective samples.*at least 20"):
        gp.fit(gp.Chain(walk))


def test_a_density_that_diverges_on_its_walls_is_unboxed():
    normal, beta = (
        stats.multivariate_normal(np.zeros(4), 0.8 + 0.2 * np.eye(4)),
        stats.beta(0.3, 0.3),
    )
    z = normal.rvs(2500, random_state=0).clip(-3.5, 3.5)
    x = beta.ppf(stats.norm.cdf(z))
    truth = normal.logpdf(z) + (beta.logpdf(x) - stats.norm.logpdf(z)).sum(axis=1)
    post = gp.fit(x, bounds=[(0, 1)] * 4)
    assert "unbox" in repr(post)
    assert np.median(truth - post(x)) < 0.05


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
@pytest.mark.parametrize("seed", range(2))
def test_a_heavy_tail_does_not_end_in_a_cliff(seed):
    x = stats.t(2).rvs((3000, 2), random_state=seed)
    beyond = 2 * np.array([[x[:, 0].min(), 0], [x[:, 0].max(), 0]])
    assert (gp.fit(x)(beyond) > -300).all()


def test_mass_does_not_pile_up_where_a_thin_ridge_meets_a_wall():
    a, b, e = np.random.default_rng(0).normal(size=(3, 8000))
    x = np.column_stack([a, b, a + 0.1 * a**2 + 0.5 * b + 0.03 * e])
    x = x[x[:, 2] < 2.2]
    draws = gp.fit(x, bounds={"x2": (None, 2.2)}).sample(200_000, seed=0)
    assert np.mean(draws[:, 2] > 2.15) < 1.5 * np.mean(x[:, 2] > 2.0) / 4


def codes(post):
    return [note.code for note in post.notes if note.code != "info"]


def lensing(n, rng):
    """Two of the parameters fill a box."""
    matter = 0.3 * np.exp(0.25 * rng.normal(size=n))
    clumping = rng.normal(0.77, 0.02, n) * (0.3 / matter) ** 0.5
    return np.c_[matter, clumping, rng.uniform([0.64, 0.84], [0.82, 1.1], (n, 2))]


@pytest.mark.filterwarnings("error")
def test_an_undeclared_box_is_fitted(tmp_path):
    rng = np.random.default_rng(0)
    gp.fit(lensing(3000, rng)).save(tmp_path / "fit.json")
    post, new = gp.load(tmp_path / "fit.json"), lensing(50_000, rng)
    assert post.reliable and codes(post) == ["fitted-edge"] and post.bounds["x2"] == (None, None)
    assert (abs(post.sample(100_000, seed=0)[:, 2:] - [0.73, 0.97]) > [0.09, 0.13]).any(
        1
    ).mean() < 0.003
    assert post(new).min() > -40 and -np.inf < post([0.3, 0.77, 0.83, 1.0]) < -100
    heights = np.exp(post.marginal("x2")([[0.641], [0.73], [0.819]]))
    np.testing.assert_allclose(heights, 1 / 0.18, rtol=0.2)


@pytest.mark.parametrize("bounds", [{}, {"x0": (-2, 2)}, {"x0": (-2, 2), "x1": (-0.2, 0.2)}])
def test_an_undeclared_cut_across_a_pair_is_fitted(bounds):
    """With both parameters bounded, no axis is free for a wall, and the fit makes a cut."""
    x = np.random.default_rng(1).normal(size=(3500, 3)) * [1, 0.1, 1] + [0, 0, 5]
    x = x[
        (x[:, 0] + 20 * x[:, 1] < 0.5) & (abs(x[:, : len(bounds)]) < [2, 0.2][: len(bounds)]).all(1)
    ]
    post = gp.fit(x, bounds=bounds)
    assert post.reliable and any("x0 + 20 * x1 < 0.5" in note for note in post.notes)
    assert np.mean(post.sample(100_000, seed=0) @ [1, 20, 0] > 0.5) < 0.003


@pytest.mark.parametrize("stated", ["H0 20 75", ""])
def test_the_limit_of_a_derived_parameter_is_applied(tmp_path, stated):
    x = np.random.default_rng(0).normal([0.3, 0.14], [0.05, 0.015], (4000, 2))
    x = np.c_[x, 100 * np.sqrt(x[:, 1] / x[:, 0])]
    x = x[x[:, 2] < 75]
    np.savetxt(tmp_path / "run.txt", np.c_[np.ones(len(x)), np.zeros(len(x)), x])
    (tmp_path / "run.paramnames").write_text("omegam\nomegamh2\nH0*\n")
    (tmp_path / "run.ranges").write_text(f"omegam 0 1\nomegamh2 0 1\n{stated}\n")
    post = gp.fit(tmp_path / "run", burn=0, log_post=False)
    leak = np.mean(post.sample(100_000, seed=0, params=["H0"]) > 75)
    assert post.reliable and leak <= (0 if stated else 0.003)


def test_the_tip_of_a_funnel_is_no_edge():
    for rng in map(np.random.default_rng, range(10)):
        scale, mean = rng.exponential(size=(5000, 1)), rng.normal(size=(5000, 1))
        x = np.c_[mean + scale * rng.normal(size=(5000, 8)), mean, scale]
        assert not EdgeSearch(Rows.of(gp.Chain(x, bounds={"x9": (0, None)}))).found


def test_no_draw_lands_wildly_far():
    """The curve levels off at 3.3, so one base draw in 2,300 has its origin thousands out."""
    tail = FamilyCurve(BoxCox((0, -0.3), -3, 50))
    base = Mixture(np.ones(1), np.zeros((1, 1)), np.eye(1)[None], np.array([[-np.inf, np.inf]]))
    flow, rng = Flow((Elementwise((tail,)),), base), np.random.default_rng(0)
    x, y = flow.inverse(base.sample(300, rng).clip(-2, 2)), base.sample(200_000, rng)
    tamed = with_light_tails(flow, Rows.of(gp.Chain(x.T)))
    assert flow.inverse(y).std() > 100 * x.std() and tamed.inverse(y).std() < 1.5 * x.std()
    np.testing.assert_array_equal(tamed.log_prob(x), flow.log_prob(x))
