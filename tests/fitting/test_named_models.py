"""The paper's fit, and recipes that users write."""

import numpy as np
import pytest
from built import curve
from map_table import SinhArcsinh
from scipy import stats

import gausspost as gp
from gausspost.density.maps import ArcsinhBoxCox, BoxCox, Elementwise
from gausspost.fitting.steps import profile
from gausspost.fitting.steps.profile import ProfileLoss

pytestmark = pytest.mark.filterwarnings("ignore:the fit fails its cross-contour test")

NORMAL = stats.multivariate_normal([0, 0, 0], [[0.3, 0.15, 0], [0.15, 0.2, -0.05], [0, -0.05, 0.1]])


def lognormal(n, seed):
    y = NORMAL.rvs(n, random_state=seed)
    return np.exp(y), NORMAL.logpdf(y) - y.sum(axis=1)


X, _ = lognormal(4000, 0)
TEST, TRUTH = lognormal(5000, 1)
MODELS = ["gaussian", "box-cox", "abc", "auto"]


def lost(post):
    return np.mean(TRUTH - post.log_prob(TEST))


def test_gaussian_model_is_the_weighted_mean_and_covariance():
    weights = np.random.default_rng(0).uniform(0.5, 2, len(X))
    expected = stats.multivariate_normal(
        np.average(X, axis=0, weights=weights), np.cov(X.T, aweights=weights, ddof=0)
    )
    post = gp.fit(gp.Chain(X, weights), model="gaussian")
    np.testing.assert_allclose(post.log_prob(TEST), expected.logpdf(TEST), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"model": "box-cox"},
        {"model": "abc"},
        {"model": "abc", "passes": 3},
        {"model": "spline"},
        {"model": {"x0": "abc", "x1": "box-cox", "x2": "spline"}},
        {"model": ["abc", "rotate", "bend", "mixture", "refine"]},
        {"model": ["box-cox", ("mixture", 2)]},
    ],
    ids=str,
)
def test_models_recover_a_lognormal(options):
    assert lost(gp.fit(X, **options)) < 0.02 < 0.3 < lost(gp.fit(X, model="gaussian"))


def test_profile_loss_is_the_papers_objective_with_its_gradient():
    weights = np.random.default_rng(0).uniform(0.5, 2, len(X))
    weights /= weights.sum()
    x = np.ascontiguousarray((X - X.mean(axis=0)).T)
    layer = Elementwise(tuple(curve(BoxCox((0, 0), row.min(), row.max())) for row in x))
    shifts, powers = np.array([1.5, 2, 1.2]), np.array([0.3, -0.5, 2])
    ratios = np.log((shifts + x.max(axis=1)) / (shifts + x.min(axis=1)))
    params = np.column_stack([ratios, (powers - 1) / shifts]).ravel()
    base = x + shifts[:, None]
    y = (base ** powers[:, None] - 1) / powers[:, None]
    expected = 0.5 * np.log(np.linalg.det(np.cov(y, aweights=weights, ddof=0)))
    expected += 1e-4 * np.sum(params**4) / 50 - (powers - 1) @ np.log(base) @ weights
    loss = ProfileLoss(layer, x, weights, 50)
    value, gradient = loss(params)
    assert value == pytest.approx(expected, abs=1e-9)
    numeric = [(loss(params + h)[0] - loss(params - h)[0]) / 2e-6 for h in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(gradient, numeric, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_units_do_not_matter(model):
    scale, offset = np.array([1e-9, 3e-4, 1e7]), np.array([2e-9, 1.0411, -5e7])
    moved = gp.fit(X * scale + offset, model=model).log_prob(TEST * scale + offset)
    expected = gp.fit(X, model=model).log_prob(TEST) - np.log(scale).sum()
    np.testing.assert_allclose(moved, expected, atol=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_repeats_are_weights_on_any_scale(model):
    counts = np.random.default_rng(0).integers(1, 6, len(X))
    expected = gp.fit(gp.Chain(np.repeat(X, counts, axis=0)), model=model).log_prob(TEST)
    for scale in (1, 1e-200, 1e200):
        found = gp.fit(gp.Chain(X, counts * scale), model=model).log_prob(TEST)
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_second_pass_finds_skew_across_the_axes():
    rng = np.random.default_rng(0)
    long, short = 3 * rng.normal(size=6000), stats.lognorm(0.6)
    across = short.rvs(6000, random_state=rng)
    x = np.column_stack([long + across, long - across]) / np.sqrt(2)
    truth = stats.norm(0, 3).logpdf(long) + short.logpdf(across)
    one, two = (np.mean(truth - gp.fit(x, model="abc", passes=k)(x)) for k in (1, 2))
    assert two < 0.03 < 0.2 < one


@pytest.mark.parametrize("unbox", [None, True, False])
def test_abc_stays_inside_its_bounds(unbox):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.random(4000), np.abs(rng.normal(size=4000)), rng.normal(size=4000)])
    x[0, :2] = 0
    bounds = {"x0": (0, 1), "x1": (0, None), "x2": (-6, 6)}
    post = gp.fit(x, bounds=bounds, model="abc", unbox=unbox)
    truth = stats.halfnorm.logpdf(x[:, 1]) + stats.norm.logpdf(x[:, 2])
    assert np.isfinite(post(x)).all()
    assert abs(np.mean(truth - post(x))) < 0.01
    assert np.isfinite(post(post.sample(20_000, seed=0))).all()
    assert ("not reliable" in str(post.summary())) == (unbox is not False)


def test_a_users_family_is_fitted():
    z = np.random.default_rng(0).normal(size=5000)
    x = np.sinh((np.arcsinh(z) + 0.5) / 0.7)
    truth = stats.norm.logpdf(z) + np.log(0.7 * np.hypot(1, z) / np.hypot(1, x))
    post = gp.fit(x[:, None], model=SinhArcsinh)
    assert np.mean(truth - post(x[:, None])) < 0.5 * np.mean(
        truth - stats.norm(x.mean(), x.std()).logpdf(x)
    )
    assert stats.kstest(post.to_gaussian(post.sample(2000, seed=0))[:, 0], "norm").pvalue > 0.001


def test_a_family_with_a_wrong_slope_is_refused():
    class Careless(gp.Family):
        name = "careless"
        identity = (0.0,)

        def transform(self, x):
            return 2 * x + 0 * self.params[0], 0 * x

    with pytest.raises(gp.GaussPostError, match="not the log of the slope"):
        gp.fit(X, model=Careless)


def test_a_family_cannot_take_a_built_in_name():
    with pytest.raises(gp.GaussPostError, match="built-in"):
        type("Mine", (ArcsinhBoxCox,), {"name": "abc", "__module__": __name__})


def test_warns_when_the_optimiser_is_cut_short(monkeypatch):
    minimise = profile.minimise
    monkeypatch.setattr(profile, "minimise", lambda f, x, tol, _, m: minimise(f, x, tol, 1, m))
    with pytest.warns(gp.GaussPostWarning, match="before it converged"):
        gp.fit(X**2, model="abc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "flow"}, "unknown model 'flow'"),
        ({"model": ["mixture", "abc"]}, "unknown model 'mixture'"),
        ({"model": {"y": "abc"}}, "unknown parameter 'y'"),
        ({"model": [("mixture", 0)]}, "number of components"),
        ({"passes": 2}, "need a named model"),
        ({"model": "abc", "passes": 0}, "passes must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gp.GaussPostError, match=message):
        gp.fit(X, **options)


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
@pytest.mark.parametrize("width", [0.001, 0.1, 0.2])
def test_the_error_of_a_named_model_includes_its_bias(width):
    x = np.exp(width * np.random.default_rng(0).normal(size=(10_000, 1)))
    found = gp.fit(x, names=["x"], model="gaussian").interval("x", 0.95)
    miss = np.abs(np.exp(width * np.array([-1.96, 1.96])) - [found.lower, found.upper]).max()
    assert miss < 2 * found.error
    assert not found.reliable or found.error < 2 * max(miss, 0.03 * width)
