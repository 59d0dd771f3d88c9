"""A posterior keeps its prior, its ranges and its lineage through several operations."""

import numpy as np
import pytest
from known import gaussian
from scipy import stats
from scipy.stats import norm

import gausspost as gp

pytestmark = pytest.mark.filterwarnings("ignore::gausspost.ApproximationWarning")

Z = norm.ppf(0.84)


def is_right(result, value, truth, least_error=0.0):
    return result.reliable and abs(value - truth) < 4 * max(result.error, least_error)


def has_upper_end_of(subject, name, *gaussians):
    """That of the product of some (mean, σ)."""
    means, precisions = np.array(gaussians)[:, 0], np.array(gaussians)[:, 1] ** -2.0
    truth = (precisions @ means) / precisions.sum() + Z / np.sqrt(precisions.sum())
    found = subject.interval(name)
    return is_right(found, found.upper, truth)


def codes(subject):
    return {note.code for note in subject.notes}


def cobaya_run(folder, seed, own_prior, further=""):
    """Data that say tau = 0.07 ± 0.03, under a prior of 0.055 ± 0.01."""
    x = np.random.default_rng(seed).normal([0.0565, 3], [0.009487, 0.03], (1000, 2))
    prior, like = norm.logpdf(x[:, 0], 0.055, 0.01), norm.logpdf(x, [0.07, 3], 0.03).sum(axis=1)
    header = "weight minuslogpost tau logA minuslogprior chi2"
    rows = np.c_[np.ones(len(x)), -prior - like, x, -prior, -2 * like]
    np.savetxt(folder / f"{seed}.1.txt", rows, header=header)
    (folder / f"{seed}.updated.yaml").write_text(
        f"likelihood:\n  cmb: null\nparams:\n  tau:\n    prior: {own_prior}\n  logA:\n"
        f"    prior: {{min: 2, max: 4}}\n{further}sampler:\n  mcmc: null\n"
    )
    return gp.fit(folder / str(seed), burn=0)


def test_a_prior_in_a_cobaya_lambda_counts_once_and_can_be_replaced(tmp_path):
    block = "prior:\n  on_tau: 'lambda tau: stats.norm.logpdf(tau, loc=0.055, scale=0.01)'\n"
    one = cobaya_run(tmp_path, 1, "{min: -0.1, max: 0.8}", block)
    other = cobaya_run(tmp_path, 2, "{dist: norm, loc: 0.055, scale: 0.01}")
    data = 0.07, 0.03
    assert has_upper_end_of(gp.combine(one, other), "tau", data, data, (0.055, 0.01))
    assert has_upper_end_of(one.with_prior({"tau": norm(0.06, 0.008)}), "tau", data, (0.06, 0.008))


def test_an_external_prior_that_cannot_be_read_flags_only_its_parameters(tmp_path):
    block = "prior:\n  on_tau: \"lambda tau: __import__('mine').prior(tau)\"\n"
    post = cobaya_run(tmp_path, 1, "{min: -0.1, max: 0.8}", block)
    assert post.with_prior({"logA": norm(3, 0.1)}).reliable
    with pytest.warns(gp.PriorWarning):
        assert not post.with_prior({"tau": norm(0.06, 0.008)}).reliable


def test_a_prior_takes_the_jacobian_of_a_link():
    first = gaussian([0, 0], np.diag([0.25, 1]), names=["lnA", "b"], bounds={"lnA": (-5, 5)})
    shape, ends = stats.lognorm(0.5, scale=np.exp(0.2)), (np.exp(-5), np.exp(5))
    A = shape.rvs(2000, random_state=0)
    second = gp.fit(gp.Chain(A, None, shape.logpdf(A), ["A"], {"A": ends}))
    priors = [None, {"A": stats.loguniform(*ends)}]
    joint = gp.combine(first, second, rename={"A": "exp(lnA)"}, prior=priors)
    assert has_upper_end_of(joint, "lnA", (0, 0.5), (0.2, 0.5))


def test_a_measurement_never_becomes_a_prior():
    post = gaussian([68], [[1]], names=["H0"], bounds={"H0": (40, 100)})

    def chi2(H0, rd):
        return (H0 * rd / 100 - 100) ** 2

    joint = gp.combine(post, lambda H0, rd: -chi2(H0, rd) / 2, {"rd": norm(150, 3)}, vectorize=True)
    found = joint.fit().significance({"H0": 69.5})
    H0, rd = np.meshgrid(np.linspace(64.5, 69.5, 501), np.linspace(138, 156, 901))
    profile = ((H0 - 68) ** 2 + chi2(H0, rd) + ((rd - 150) / 3) ** 2).min(axis=0)
    assert is_right(found, found.delta_chi2, profile[-1] - profile.min(), 0.01)


def test_a_flat_prior_is_widened_only_past_bounds_that_the_samples_do_not_reach():
    post = gaussian([-0.9], [[0.01]], names="w", bounds={"w": (-2, 0)})
    found = gp.savage_dickey(post.with_prior({"w": (-6, 4)}), {"w": -1})
    assert is_right(found, found.log_b, norm(-0.9, 0.1).logpdf(-1) + np.log(10))
    walled = gaussian([-0.9], [[0.01]], names="w", bounds={"w": (-1, 0)})
    with pytest.warns(gp.ExtrapolationWarning, match="refine"):
        assert not walled.with_prior({"w": (-6, 4)}).reliable


@pytest.mark.parametrize("route", ["directly", "by a joint"])
def test_a_derived_name_has_the_whole_of_a_widened_prior(route):
    post = gaussian([-0.9, 0], np.diag([0.01, 1]), bounds={"a": (-2, 0), "b": (-9, 9)})
    post = post.with_prior({"a": (-6, 4), "b": "uniform"}).derive({"u": "exp(a / 5)"})
    if route == "by a joint":
        post = gp.combine(post, {"b": norm(0, 2)}).fit(["u", "b"])
    found = gp.savage_dickey(post, {"u": np.exp(-1 / 5)})
    assert is_right(found, found.log_b, norm(-0.9, 0.1).logpdf(-1) + np.log(10), 0.02)


def test_the_marginal_of_a_cut_box_is_a_ramp():
    bounds = {"a": (0, 10), "b": (0, 10)}
    post = gaussian([3, 1.5], np.diag([0.25, 0.09]), bounds=bounds, cuts=["b < a"])
    post = post.with_prior({"a": "uniform", "b": "uniform"})
    found = gp.savage_dickey(post.marginal("a"), {"a": 2.5})
    density = norm(3, 0.5).pdf(2.5) * norm(1.5, 0.3).cdf(2.5) / norm.cdf(1.5 / 0.34**0.5)
    assert is_right(found, found.log_b, np.log(density / (2.5 / 50)), 0.01)


def test_a_derived_parameter_ends_at_a_cut():
    post = gaussian([-0.5, -0.5], np.eye(2), cuts=["a + b < 0"]).derive({"s": "a + b"})
    assert post.interval("s", 0.95).upper is None


def test_the_likelihood_on_a_derived_slice_has_no_jacobian():
    bounds = {"om": (0.01, 1), "s8": (0, 2)}
    post = gaussian([0.3, 0.8], np.diag([0.0036, 0.01]), names=["om", "s8"], bounds=bounds)
    best = post.derive({"S8": "s8 * sqrt(om / 0.3)"}).condition({"S8": 0.8}).best_fit(True)
    name, peak = ("s8", 0.8) if "s8" in best.point else ("om", 0.3)
    assert best.point[name] == pytest.approx(peak, abs=0.003)


def angle(seed, centre, name, lower, period):
    turn = np.random.default_rng(seed).vonmises(centre, 11, 1500)
    x, bounds = (turn * period / (2 * np.pi) - lower) % period + lower, (lower, lower + period)
    return gp.fit(gp.Chain(x, None, 11 * np.cos(turn - centre), [name], [bounds], periodic=[name]))


@pytest.mark.parametrize("first", [{"a": 0.3}, {"e": np.exp(0.1)}])
def test_a_fitted_and_a_derived_parameter_are_fixed_together(first):
    post = gaussian([0, 0, 0], np.eye(3)).derive({"e": "exp(a / 3)", "s": "a + b + c"})
    with pytest.warns(gp.ApproximationWarning):
        left = post.condition({**first, "s": 1.3})
    x = np.array([[-0.5], [0.5], [1.5]])  # b and c have the same distribution on this slice
    assert left(x) == pytest.approx(norm(0.5, 0.5**0.5).logpdf(x[:, 0]), abs=0.01)


def test_angles_go_round_their_circle():
    phi, grid = angle(0, 0.1, "phi", 0, 2 * np.pi), np.linspace(-np.pi, np.pi, 4001)
    joint = gp.combine(phi, angle(1, -0.1, "deg", -180, 360), rename={"deg": "phi * 57.29578"})
    found = joint.interval("phi")
    assert is_right(found, np.angle(np.exp(1j * found.centre)), 0, 0.005)
    found = gp.combine(phi, {"phi": norm(0.05, 0.3)}).interval("phi")
    truth = np.average(grid, weights=np.exp(11 * np.cos(grid - 0.1)) * norm(0.05, 0.3).pdf(grid))
    assert is_right(found, np.angle(np.exp(1j * found.centre)), truth, 0.005)


def rows(seed, mean, sd, count=1500, log_post=True):
    x = np.random.default_rng(seed).normal(mean, sd, (count, 1))
    heights = norm(mean, sd).logpdf(x[:, 0]) if log_post else None
    return gp.Chain(x, None, heights, ["a"], {"a": (-20, 20)})


def test_a_reweighted_chain_keeps_the_prior_and_the_error_of_its_factor():
    b, c = (gp.fit(rows(k, k, 4)).with_prior({"a": norm(2, 2)}) for k in (1, 2))
    both = gp.fit(gp.reweight(rows(3, 0, 3, 4000), b))
    assert has_upper_end_of(gp.combine(both, c), "a", (0, 3), (1, 4), (2, 4), (2, 2))
    factor = gp.fit(rows(4, 1, 0.5, 400, log_post=False))
    error = gp.fit(gp.reweight(rows(5, 0, 1, 5000), factor)).interval("a").error
    assert error > 0.5 * factor.interval("a").error


@pytest.mark.parametrize("route", ["joint", "reweight", "draws", "saved"])
def test_a_chain_that_enters_twice_makes_the_product_unreliable(route, tmp_path):
    chain = rows(0, 0, 1)
    a, b = gp.fit(chain), gp.fit(rows(1, 1, 1))
    if route == "saved":
        gp.fit(chain, model="gaussian").save(tmp_path / "a.json")
    again = {
        "joint": lambda: gp.combine(a, b).fit(),
        "reweight": lambda: gp.fit(gp.reweight(chain, b)),
        "draws": lambda: gp.fit(a.to_mcsamples(1500, seed=0)),
        "saved": lambda: gp.load(tmp_path / "a.json"),
    }[route]()
    with pytest.warns(gp.ParameterWarning, match="twice"):
        joint = gp.combine(again, a)
    assert not joint.reliable and "repeated-factor" in codes(joint)


def cosmosis_run(path, centres, seed):
    u = np.random.default_rng(seed).normal(size=(800, len(centres)))
    head = ["\t".join([*centres, "prior", "post"]), "sampler=metropolis", f"n_varied={u.shape[1]}"]
    head.append("# START_OF_VALUES_INI")
    for section, key in (name.split("--") for name in centres):
        head += [f"# [{section}]", f"# {key} = -5.0 0.0 5.0"]
    head += ["# END_OF_VALUES_INI", "# START_OF_PRIORS_INI", "# END_OF_PRIORS_INI"]
    table = np.c_[list(centres.values()) + 0.1 * u, np.zeros(len(u)), -0.5 * (u**2).sum(axis=1)]
    np.savetxt(path, table, header="\n".join(head), comments="#", delimiter="\t")
    return gp.fit(path)


def test_cosmosis_parameters_are_matched_by_section_and_key(tmp_path):
    matter, halo, align = "cosmological_parameters--omega_m", "halo--a", "alignment--a"
    one = cosmosis_run(tmp_path / "1.txt", {matter: 0.3, halo: 0.7}, 1)
    two = cosmosis_run(tmp_path / "2.txt", {matter: 0.3, align: 0.5}, 2)
    three = cosmosis_run(tmp_path / "3.txt", {matter: 0.3, halo: 3, align: 0.6}, 3)
    assert gp.combine(one, two).sample(2000, 0).mean(0) == pytest.approx([0.3, 0.7, 0.5], abs=0.02)
    assert gp.combine(three, two).sample(2000, 0).mean(0) == pytest.approx([0.3, 3, 0.55], abs=0.02)


def test_a_fit_of_a_read_chain_keeps_what_a_fit_of_its_files_keeps(tmp_path):
    z = np.random.default_rng(0).normal(size=(1500, 2))
    x = [0.0224, 0.12] + z * [2e-4, 1e-3]
    H0 = 67.4 + 0.16 * z[:, 0] - 0.35 * z[:, 1]
    np.savetxt(tmp_path / "run.txt", np.c_[np.ones(1500), (z**2).sum(axis=1) / 2, x, H0, H0**3])
    (tmp_path / "run.paramnames").write_text("omegabh2\nomegach2\nH0*\nother*\n")
    chain = gp.read(tmp_path / "run")
    direct, stepwise = gp.fit(tmp_path / "run"), gp.fit(chain)
    assert chain.names == stepwise.names == direct.names and stepwise.derived == ["H0"]
    assert np.array_equal(stepwise.sample(9, 0, ["H0"]), direct.sample(9, 0, ["H0"]))


def test_a_product_of_many_factors_with_nuisances_of_their_own():
    covariance, count = 0.5 * np.eye(6) + 0.5, 8
    posts = [
        gaussian(np.full(6, k / 10), covariance, names=["s", *(f"n{k}_{i}" for i in range(5))])
        for k in range(count)
    ]
    x = gp.combine(*posts).sample(4000, seed=0, params=["s", "n0_0"])
    assert x.mean(axis=0) == pytest.approx([0.35, 0.175], abs=0.05)
    assert x.std(axis=0) == pytest.approx(np.sqrt([1 / count, 0.75 + 0.25 / count]), rel=0.05)
