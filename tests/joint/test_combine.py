"""Products against closed forms and quadrature, constants included."""

import pickle

import numpy as np
import pytest
from joint.exact import after_measuring, gaussian, mixture, normal_prior
from scipy import stats

import gausspost as gp

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")

GRID = np.linspace(-12, 12, 24001)
POINTS = np.array([[-0.5], [0.3], [1.7]])
WIDE = {"x": (-20, 20)}


def log_integral(log_values):
    return np.log(np.trapezoid(np.exp(log_values), GRID))


def truth(x, kept, *runs):
    """ln[π L_a L_b / (Z_a Z_b)], for runs of (measurement, error, prior)."""
    total = kept.logpdf(x)
    for value, error, prior in runs:
        log_z = log_integral(stats.norm.logpdf(GRID, value, error) + prior.logpdf(GRID))
        total += stats.norm.logpdf(x, value, error) - log_z
    return total


def two_runs(**options):
    return after_measuring(1, 0.8, 0, 1.5, **options), after_measuring(0.2, 0.6, 0, 1.5, **options)


PRIOR = stats.norm(0, 1.5)
RUNS = (1, 0.8, PRIOR), (0.2, 0.6, PRIOR)


@pytest.mark.parametrize(
    "prior",
    [
        None,
        {"x": PRIOR},
        {"x": stats.Normal(mu=0, sigma=1.5)},
        lambda x: PRIOR.logpdf(x),
        (lambda theta: PRIOR.logpdf(theta[0]), ["x"]),
        gaussian("x", 0, 1.5**2),
        gaussian("zx", [3, 0], [[1, 0.5], [0.5, 1.5**2]]),
        [{"x": PRIOR}, {"x": stats.norm(loc=0, scale=1.5)}],
    ],
)
def test_a_shared_prior_counts_once_however_it_is_given(prior):
    stated = {"x": normal_prior(0, 1.5)} if prior is None else {}
    joint = gp.combine(*two_runs(priors=stated), prior=prior)
    np.testing.assert_allclose(joint(POINTS), truth(POINTS[:, 0], PRIOR, *RUNS), atol=1e-8)
    assert joint({"x": 0.3}) == pytest.approx(joint(POINTS)[1])


def test_evidence_ratio_under_a_normal_prior():
    ratio = gp.combine(*two_runs(priors={"x": normal_prior(0, 1.5)})).evidence_ratio()
    both = stats.multivariate_normal([0, 0], 1.5**2 + np.diag([0.8**2, 0.6**2]))
    alone = stats.norm.logpdf([1, 0.2], 0, np.hypot(1.5, [0.8, 0.6])).sum()
    assert ratio.absolute and ratio.reliable and 0 < ratio.error < 0.005
    assert ratio.log_ratio == pytest.approx(both.logpdf([1, 0.2]) - alone, abs=4 * ratio.error)


def test_flat_priors_of_different_widths():
    a, b = (
        gaussian("x", 1, 0.64, bounds={"x": (-9, 9)}),
        gaussian("x", 0.2, 1, bounds={"x": (0, 9)}),
    )
    joint, x = gp.combine(a, b), np.array([0.3, 1.7])
    runs = (1, 0.8, stats.uniform(-9, 18)), (0.2, 1, stats.uniform(0, 9))
    assert joint.bounds == {"x": (0, 9)} and joint([-0.1]) == -np.inf
    np.testing.assert_allclose(joint(x[:, None]), truth(x, stats.uniform(0, 9), *runs), atol=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_a_prior_that_one_run_had_is_kept(order):
    a = after_measuring(1, 0.8, 0, 1.5, priors={"x": normal_prior(0, 1.5)})
    joint = gp.combine(*[a, gaussian("x", 0.2, 0.36, bounds=WIDE)][::order])
    expected = truth(POINTS[:, 0], PRIOR, RUNS[0], (0.2, 0.6, stats.uniform(-20, 40)))
    np.testing.assert_allclose(joint(POINTS), expected, atol=1e-8)


def test_conflicting_priors_keep_the_first_and_say_so():
    a = after_measuring(1, 0.8, 0, 1.5, priors={"x": normal_prior(0, 1.5)})
    b = after_measuring(0.2, 0.6, 1, 2, priors={"x": normal_prior(1, 2)})
    with pytest.warns(gp.GaussPostWarning, match="different priors on x"):
        joint = gp.combine(a, b)
    expected = truth(POINTS[:, 0], PRIOR, RUNS[0], (0.2, 0.6, stats.norm(1, 2)))
    np.testing.assert_allclose(joint(POINTS), expected, atol=1e-8)


def test_narrowing_renormalises_the_prior():
    joint = gp.combine(*two_runs(), prior={"x": PRIOR}, bounds={"x": (0, None)})
    x = POINTS[1:, 0]
    np.testing.assert_allclose(
        joint(x[:, None]), truth(x, stats.halfnorm(0, 1.5), *RUNS), atol=1e-8
    )


def test_a_refitted_joint_combines_again_with_its_prior_counted_once(tmp_path):
    stated = {"x": normal_prior(0, 1.5)}
    gp.combine(*two_runs(priors=stated)).fit(model="gaussian").save(tmp_path / "ab.json")
    joint = gp.combine(tmp_path / "ab.json", after_measuring(0.5, 0.7, 0, 1.5, priors=stated))
    excess = joint(POINTS) - truth(POINTS[:, 0], PRIOR, *RUNS, (0.5, 0.7, PRIOR))
    assert np.ptp(excess) < 0.08  # counting it twice gives 0.6


def test_partly_overlapping_parameters_with_a_rename():
    one, other = np.array([[1, 0.6], [0.6, 2]]), np.array([[0.5, -0.4], [-0.4, 1]])
    a = gaussian("xy", [0, 1], one)
    b = gaussian("Yz", [2, 5], other, priors={"z": normal_prior(5, 3)})
    joint = gp.combine(a, b, rename={"Y": "y"}, prior={"y": stats.uniform(-15, 30)})
    precision, pull = np.zeros((3, 3)), np.zeros(3)
    for part, mean, covariance in ((slice(2), [0, 1], one), (slice(1, 3), [2, 5], other)):
        precision[part, part] += np.linalg.inv(covariance)
        pull[part] += np.linalg.solve(covariance, mean)
    x = joint.sample(20_000, 1)
    assert joint.names == joint.labels == ["x", "y", "z"]
    np.testing.assert_allclose(x.mean(axis=0), np.linalg.solve(precision, pull), atol=0.03)
    np.testing.assert_allclose(np.cov(x.T), np.linalg.inv(precision), atol=0.03)
    ratio = joint.evidence_ratio()
    assert ratio.absolute
    assert ratio.log_ratio == pytest.approx(np.log(30 * stats.norm.pdf(1, 2, 2.5**0.5)), abs=0.01)


def test_a_correlated_prior_over_partly_overlapping_parameters():
    covariance = np.array([[4, 1, 0.5], [1, 3, -1], [0.5, -1, 5]])
    a, b = gaussian("xy", [0, 1], np.eye(2)), gaussian("yz", [1, 0], np.eye(2))
    joint, x = gp.combine(a, b, prior=gaussian("xyz", [0, 0, 0], covariance)), np.array([1.0, 0, 2])
    expected = a(x[:2]) + b(x[1:]) + stats.multivariate_normal(cov=covariance).logpdf(x)
    for part in (slice(2), slice(1, 3)):
        expected -= stats.multivariate_normal(cov=covariance[part, part]).logpdf(x[part])
    assert joint(x) == pytest.approx(expected)


def test_unknown_normalisation_is_reported():
    joint = gp.combine(gaussian("x", 0, 1), gaussian("x", 1, 1))
    with pytest.warns(gp.GaussPostWarning, match="flat prior of x .* no stated width"):
        ratio = joint.evidence_ratio()
    assert not ratio.absolute
    assert ratio.log_ratio == pytest.approx(stats.norm.logpdf(1, 0, 2**0.5), abs=0.01)


def measurement(x, offset):
    assert np.ndim(x) == 0
    return -0.5 * (x + offset - 2) ** 2 - 0.5 * np.log(2 * np.pi)


def test_a_plain_function_with_a_parameter_of_its_own():
    joint = gp.combine(gaussian("x", 0, 1), measurement, prior={"offset": stats.norm(0, 1)})
    joint = pickle.loads(pickle.dumps(joint))
    x = joint.sample(4000, 0)
    np.testing.assert_allclose(x.mean(axis=0), [2 / 3, 2 / 3], atol=0.05)
    np.testing.assert_allclose(np.cov(x.T), [[2 / 3, -1 / 3], [-1 / 3, 2 / 3]], atol=0.05)


@pytest.mark.parametrize(
    "factor",
    [
        lambda x, offset: stats.norm.logpdf(x + offset, 2),
        (lambda theta: stats.norm.logpdf(theta.sum(axis=1), 2), ["offset", "x"]),
    ],
)
def test_vectorised_functions_and_their_evidence(factor):
    joint = gp.combine(gaussian("x", 0, 1), factor, bounds={"offset": (0, 4)}, vectorize=True)
    ratio, expected = joint.evidence_ratio(), np.diff(stats.norm.cdf([0, 4], 2, 2**0.5))[0] / 4
    assert ratio.absolute and ratio.log_ratio == pytest.approx(np.log(expected), abs=0.01)


def test_a_measurement_given_as_a_distribution():
    joint = gp.combine(gaussian("x", 0, 1), {"x": stats.t(4, 1, 2)})
    assert joint([0.5]) == pytest.approx(stats.norm.logpdf(0.5) + stats.t.logpdf(0.5, 4, 1, 2))


def test_the_joint_may_favour_a_mode_that_one_factor_barely_has():
    a = mixture("x", [0.999, 0.001], [[0], [8]], [[[0.25]], [[0.01]]], size=1e7)
    b = mixture("x", [0.002, 0.998], [[0], [8]], [[[0.25]], [[0.25]]], size=1e7)
    density = np.exp(a(GRID[:, None]) + b(GRID[:, None]))
    share = np.mean(gp.combine(a, b).sample(10_000, 0) > 4)
    assert share == pytest.approx(density[GRID > 4].sum() / density.sum(), abs=0.02)


def test_walkers_are_distinct_and_draws_repeat():
    joint = gp.combine(gaussian("x", 0, 1, bounds={"x": (0, None)}), gaussian("x", -1, 1))
    walkers = joint.walkers(32, 0)
    assert len(np.unique(walkers)) == 32 and np.isfinite(joint(walkers)).all()
    np.testing.assert_array_equal(joint.sample(5, 3), joint.sample(5, 3))
    assert joint(np.full((2, 3, 1), np.nan)).tolist() == [[-np.inf] * 3] * 2


def test_derived_names_and_labels_reach_the_fit_and_getdist():
    a, b = gaussian("xh", [0, 1], np.eye(2), derived="h"), gaussian("x", 1, 1)
    joint = gp.combine(a, b)
    post, samples = joint.fit(model="gaussian"), joint.to_getdist("both")
    assert post.names == ["x", "h"] and post._density.record.derived == ("h",)
    assert samples.label == "both" and samples.mean("x") == pytest.approx(0.5, abs=0.02)


X, XY = gaussian("x", 0, 1), gaussian("xy", [0, 0], np.eye(2), sampled=("x", "y"))


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        ((X, gaussian("y", 0, 1)), {}, "probably misnamed"),
        ((XY, gaussian("xY", [1, 0], np.eye(2))), {}, "rename={'Y': 'y'}"),
        ((X, X), {}, "counted twice"),
        ((X, gaussian("x", 1, 1, derived="x")), {}, "derived in factor 2.*implied prior"),
        ((XY, gaussian("x", 1, 1, sampled=("x", "y"))), {}, "both varied y"),
        ([gaussian("x", m, 1, other_priors=("f",)) for m in (0, 1)], {}, "more than once"),
        ((XY, lambda x, y=0: -x * y), {}, "default for y"),
        ((X, lambda x: -(x**2)), {"prior": {"x": PRIOR}}, "pass it as a factor"),
    ],
)
def test_doubts(factors, options, message):
    with pytest.warns(gp.GaussPostWarning, match=message):
        gp.combine(*factors, **options)


def test_a_given_prior_settles_a_derived_parameter():
    a, b = (gaussian("x", mean, 1, derived="x") for mean in (0, 1))
    assert gp.combine(a, b, prior={"x": "uniform"})([0.2]) == pytest.approx(a([0.2]) + b([0.2]))
    assert gp.combine(a, b, prior="uniform")([0.2]) == pytest.approx(a([0.2]) + b([0.2]))
    boxed = gp.combine(a, b, prior={"x": (-50, 50)})
    assert boxed([0.2]) == pytest.approx(a([0.2]) + b([0.2]) + np.log(100))


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        ((X,), {}, "two or more"),
        ((X, np.zeros((5, 1))), {}, "fit a chain first"),
        ((X, lambda theta: 0.0), {}, "'theta' is in no posterior"),
        ((X, XY), {"rename": {"w": "x"}}, "unknown parameter 'w'"),
        ((X, XY), {"rename": {"y": "x"}}, "more than once"),
        ((X, XY), {"prior": {"x": stats.norm}}, "with its arguments"),
        ((X, XY), {"prior": PRIOR}, "is not a prior"),
        ((X, XY), {"prior": lambda x, y: 0.0}, "depends on y"),
        ((X, XY), {"prior": [None]}, "1 entries for 2"),
        ((gaussian("x", 0, 1, bounds=WIDE), X), {"bounds": {"x": (30, 40)}}, "do not overlap"),
        ((X, lambda x: np.nan), {}, "gave nan at x ="),
        ((X, lambda x: -np.sum(x**2)), {"vectorize": True}, "leave out vectorize"),
        ((X, lambda x: np.full(len(x), -np.inf)), {"vectorize": True}, "zero almost everywhere"),
        ((X, gaussian("x", 1, 1)), {"prior": {"x": stats.norm(0, 0.3)}}, "keeps rising"),
    ],
)
def test_refusals(factors, options, message):
    with pytest.raises(gp.GaussPostError, match=message):
        gp.combine(*factors, **options).sample(10, 0)


def test_a_periodic_parameter_peaks_on_its_seam():
    rng, circle = np.random.default_rng(0), {"bounds": [(-np.pi, np.pi)], "periodic": ["x0"]}
    a, b = (gp.Chain(rng.vonmises(mean, 8, 5000), **circle) for mean in (2.9, -2.9))
    joint = gp.combine(gp.fit(a, model="abc"), gp.fit(b, model="abc"))
    expected = -stats.vonmises(-16 * np.cos(2.9)).expect(np.cos)
    assert joint.periodic == ["x0"]
    assert np.cos(joint.sample(4000, 0)).mean() == pytest.approx(expected, abs=0.005)
    turned = gp.Chain(b.samples % (2 * np.pi), bounds=[(0, 2 * np.pi)], periodic=["x0"])
    joint = gp.combine(gp.fit(a, model="abc"), gp.fit(turned, model="abc"))
    assert joint.periodic == ["x0"]
    assert np.cos(joint.sample(4000, 0)).mean() == pytest.approx(expected, abs=0.005)


@pytest.mark.filterwarnings("ignore:the fit fails")
def test_supernovae_and_bao_against_their_joint_run(chains):
    *runs, direct = (
        gp.read(chains / "des-sn-bao" / f"{name}_lcdm_nautilus.txt")
        for name in ("dovekie", "bao", "dovekie_bao")
    )
    joint = gp.combine(*(gp.fit(run) for run in runs))
    ratio, x = joint.evidence_ratio(), joint.to_getdist().samples
    assert ratio.absolute
    assert ratio.log_ratio == pytest.approx(-833.229 + 822.495 + 11.119, abs=0.08)
    shifts = x.mean(axis=0) - np.average(direct.samples, 0, direct.weights)
    assert (abs(shifts) < 0.08 * x.std(axis=0)).all()


def test_a_joint_is_a_source():
    joint = gp.combine(gaussian("x", 0, 1), gaussian("x", 1, 1))
    assert gp.read(joint).samples.mean() == pytest.approx(0.5, abs=0.02)
    post = gp.fit(joint, model="gaussian")
    assert post([0.5]) == pytest.approx(stats.norm(0.5, 0.5**0.5).logpdf(0.5), abs=0.02)
    assert post._density.record == joint.fit(model="gaussian")._density.record
