"""The default fit, against densities that are known."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import gausspost as gp
from gausspost.density.maps import ArcsinhBoxCox
from gausspost.diagnostics.marginal_check import marginal_misfits
from gausspost.fitting.steps.curves import identity_curves
from gausspost.fitting.steps.prefix import FlowPrefix
from gausspost.samples.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore:the fit fails its cross-contour test")


def bananas(n, seed):
    x, e = np.random.default_rng(seed).normal(size=(2, 2, n))
    truth = (stats.norm.logpdf(x) + stats.norm.logpdf(e) - np.log(0.5)).sum(axis=0)
    return np.vstack([x, x**2 + 0.5 * e]).T, truth


def two_modes(n, seed):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random((n, 1)) < 0.7, rng.normal(size=(n, 3)), rng.normal(3, 0.6, (n, 3)))
    modes = 0.7 * stats.norm.pdf(x).prod(axis=1) + 0.3 * stats.norm.pdf(x, 3, 0.6).prod(axis=1)
    return x, np.log(modes)


def funnel(n, seed):
    v, *e = np.random.default_rng(seed).normal(size=(4, n))
    return np.column_stack([*(e * np.exp(v)), v]), stats.norm.logpdf([v, *e]).sum(axis=0) - 3 * v


def plateau(n, seed):
    flat, rng = stats.gennorm(8), np.random.default_rng(seed)
    x = np.column_stack([flat.rvs(n, random_state=rng), rng.standard_t(3, n)])
    return x, flat.logpdf(x[:, 0]) + stats.t(3).logpdf(x[:, 1])


NEW = 10_000  # points on which a fit is scored


def lost(post, draw, turn=None):
    x, truth = draw(NEW, 99)
    return np.mean(truth - post.log_prob(x if turn is None else x @ turn))


def by_chance(numbers, samples):
    """The most nats that a right form with so many free numbers loses, in all but 1 fit of 10,000.

    The loss is χ² / 2N. Measuring it on new points adds a variance of twice the loss over `NEW`.
    """
    loss = stats.chi2.isf(1e-4, numbers) / (2 * samples)
    return loss + 3 * np.sqrt(2 * loss / NEW)


@pytest.mark.filterwarnings("ignore:the samples of")
@pytest.mark.parametrize("draw", [bananas, two_modes, funnel, plateau])
def test_recovers_the_density_and_integrates_to_one(draw):
    post = gp.fit(draw(4000, 0)[0])
    assert lost(post, draw) < by_chance(100, 4000)  # a Gaussian loses from 0.4 to 3
    x, truth = draw(NEW, 5)
    ratios = np.exp(post(x) - truth)
    # The draws miss the mass that the fit has beyond them all, which is that of a few samples.
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios) + 10 / 4000)


def test_the_order_of_the_columns_does_not_matter():
    x, test = bananas(1500, 0)[0], bananas(500, 1)[0]
    order = [3, 0, 2, 1]
    np.testing.assert_allclose(gp.fit(x[:, order])(test[:, order]), gp.fit(x)(test), atol=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_finds_rotated_bananas(seed):
    turn = stats.ortho_group.rvs(4, random_state=seed)
    assert lost(gp.fit(bananas(4000, seed)[0] @ turn), bananas, turn) < by_chance(100, 4000)


def test_counts_the_modes_and_stays_exactly_marginalisable():
    post = gp.fit(two_modes(6000, 0)[0])
    assert "mixture of 2 Gaussians" in repr(post)
    x = np.linspace(-2, 4, 13)
    truth = 0.7 * stats.norm.pdf(x) + 0.3 * stats.norm.pdf(x, 3, 0.6)
    marginal = post.marginal("x1")
    assert not marginal._density.record.approximate
    # A mode of n samples has an error of about z² / √(2n) in its ln density, z of its σ out.
    z = np.minimum(abs(x), abs(x - 3) / 0.6)
    assert (abs(marginal(x[:, None]) - np.log(truth)) < 4 * (1.5 + z**2) / np.sqrt(3600)).all()


def test_there_is_no_hole_far_from_the_samples():
    post = gp.fit(bananas(1500, 0)[0])
    edge, near, far = post([[4.0, 0, 0, 0], [100.0, 0, 0, 0], [1000.0, 0, 0, 0]])
    assert 5 * near < far < near < edge  # the true density falls as the fourth power


@pytest.mark.parametrize("seed", range(2))
def test_no_worse_than_a_gaussian_with_300_effective_samples_in_20_dimensions(seed):
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(20, 20)) + 3 * np.eye(20)
    chain = gp.Chain(lfilter([0.6], [1, -0.8], rng.normal(size=(2700, 20)), axis=0) @ mixing)
    test = rng.normal(size=(4000, 20)) @ mixing
    # A false alarm adds a few curves. The Gaussian's own 230 numbers lose 0.4 nats.
    assert np.mean(gp.fit(chain, model="gaussian")(test) - gp.fit(chain)(test)) < by_chance(3, 300)


class TestLogPost:
    def skewed(self, n, seed):
        x, e = np.random.default_rng(seed).normal(size=(2, 4, n))
        truth = stats.norm.logpdf([x, e]).sum(axis=(0, 1))
        return np.vstack([x, e + 0.1 * x**2]).T, truth

    def test_sharpens_a_short_chain(self):
        x, truth = self.skewed(600, 0)
        sharp = lost(gp.fit(gp.Chain(x, log_post=truth - 700)), self.skewed)
        # The 44 numbers of a Gaussian alone lose 0.037 ± 0.008 when fitted to 600 samples.
        assert sharp < 0.01 < lost(gp.fit(x), self.skewed)

    def test_does_no_harm_when_a_column_was_dropped(self):
        def kept(n, seed):
            x, truth = bananas(n, seed)
            return x[:, :3], truth - stats.norm.logpdf(x[:, 3], x[:, 1] ** 2, 0.5)

        x, truth = bananas(3000, 0)
        noisy = gp.fit(gp.Chain(x[:, :3], log_post=truth))
        assert lost(noisy, kept) < lost(gp.fit(x[:, :3]), kept) + by_chance(12, len(x))


def test_records_its_gain_over_a_gaussian():
    x, truth = bananas(3000, 0)
    record = gp.fit(x)._density.record
    expected = np.mean(truth - stats.multivariate_normal(x.mean(axis=0), np.cov(x.T)).logpdf(x))
    assert record.gain == pytest.approx(expected, abs=4 * record.gain_error)
    assert record.check_excess < 3 / np.sqrt(len(x))  # a right fit fails one time in twenty


def test_a_fit_that_fails_its_check_warns():
    with pytest.warns(gp.GaussPostWarning, match="fails its cross-contour test.*model=.auto"):
        assert gp.fit(bananas(4000, 0)[0], model="gaussian")._density.record.check_passed is False


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
def test_real_des_chain(chains):
    chain = gp.read(chains / "planck-des/DES", ["omegam", "sigma8"], burn=0)
    even = np.searchsorted(chain.offsets, np.arange(len(chain)), side="right") % 2 == 0
    train = gp.Chain(chain.samples[~even], chain.weights[~even])
    for model, least in (("abc", 4.279), ("auto", 4.293)):
        log_prob = gp.fit(train, model=model)(chain.samples[even])
        assert np.average(log_prob, weights=chain.weights[even]) > least


class TestMarginalCheck:
    x = np.random.default_rng(0).normal(size=(8000, 12))

    def misfits(self, x, **options):
        chain = gp.Chain(x, **options)
        post = gp.fit(chain, model="gaussian")._density
        return marginal_misfits(post, Rows.of(chain), post.sample(50_000, seed=0))

    def test_passes_a_right_fit(self):
        assert self.misfits(self.x) == {}

    def test_sees_a_valley_in_one_parameter_of_many(self):
        x = self.x.copy()
        x[::2, 3] += 2.5
        assert list(self.misfits(x)) == [("x3",)]

    def test_sees_modes_that_only_a_pair_shows(self):
        x = self.x.copy()
        x[:, 5] = abs(x[:, 5]) * np.sign(x[:, 2]) * np.sign(abs(x[:, 2]) - 1)
        assert list(self.misfits(x)) == [("x2", "x5")]

    def test_sees_mass_beside_a_wall(self):
        x = stats.gamma(1.6).rvs((8000, 1), random_state=0)
        assert "of the bound at 0" in self.misfits(x, bounds={"x0": (0, None)})["x0",].text


def test_a_curve_can_follow_a_bend_whose_output_is_one_sided():
    rows = Rows.of(gp.Chain(np.random.default_rng(0).uniform(-2, -1, (100, 1))))
    layer = identity_curves(FlowPrefix.of(rows), [ArcsinhBoxCox])
    np.testing.assert_allclose(
        layer.from_data(layer.to_data(), 1).forward(rows.x.T)[0], rows.x.T, 1e-6
    )


@pytest.mark.filterwarnings("error::gausspost.EvidenceWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_few_parameters_of_many_gain_from_ln_p(seed):
    rng = np.random.default_rng(seed)
    normal = stats.multivariate_normal(cov=0.05 + 0.1 * np.eye(8))
    # With equal eigenvalues, `rvs` gives other draws on another machine.
    y = rng.multivariate_normal(normal.mean, normal.cov, 21_000, method="cholesky")
    y, new = y[:1000], y[1000:, :3]
    truth = stats.multivariate_normal(cov=normal.cov[:3, :3]).logpdf(new) - new.sum(axis=1)
    chain = gp.Chain(np.exp(y), log_post=normal.logpdf(y) - y.sum(axis=1))
    posts = gp.fit(chain, chain.names[:3]), gp.fit(np.exp(y[:, :3]))
    with_it, without = (np.mean(truth - post(np.exp(new))) for post in posts)
    # Without ln P, the 15 numbers of a curved Gaussian lose about 0.008.
    assert with_it < stats.chi2.ppf(0.01, 15) / (2 * 1000) and with_it < without


def test_every_seed_is_its_own():
    x = two_modes(1000, 0)[0]
    seeds = 0, 1, 5  # one block in five is held out, so 0 and 5 could coincide
    assert len({gp.fit(x, seed=seed)._density.record.gain for seed in seeds}) == 3


def test_bananas_beside_log_normals_get_curves_only_where_those_help():
    def loss(seed):
        z = np.random.default_rng(seed).normal(size=(2, 4000, 6))
        x = np.dstack([z[..., :1], z[..., :1] ** 2 + 0.5 * z[..., 1:2], np.exp(0.5 * z[..., 2:])])
        truth = stats.norm.logpdf(z).sum(axis=2) - 0.5 * z[..., 2:].sum(axis=2)
        return np.var(truth[1] - gp.fit(gp.Chain(x[0], log_post=truth[0]))(x[1])) / 2

    # ln P must beat the 20 / 2N that the samples would lose with the right form. Now and then a
    # rotation wins on the held-out rows by chance, so a second chain may be tried.
    assert any(loss(seed) < 20 / (2 * 4000) for seed in range(2))


def test_a_student_t_is_not_left_as_a_gaussian():
    """A Gaussian is 5.7 too low at 6. The excess kurtosis goes unseen in about 1 chain of 20."""
    misses = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        post = gp.fit(np.c_[rng.standard_t(6, 2000), rng.normal(size=2000)])
        misses.append(post([[6.0, 0]])[0] - stats.t.logpdf(6, 6) - stats.norm.logpdf(0))
    assert np.median(np.abs(misses)) < 1.5


@pytest.mark.filterwarnings("ignore::gausspost.ConvergenceWarning")
def test_light_rows_fix_the_tails_of_a_nested_run(chains):
    chain = gp.read(chains / "des-sn-bao/dovekie_w0wacdm_nautilus.txt")
    truth = chain.log_post - chain._origin.stated_log_z
    depth = truth.max() - truth

    def is_right(seed):
        some = np.random.default_rng(seed).random(len(chain)) < 0.1
        rows = chain.samples[some], chain.weights[some], chain.log_post[some]
        post = gp.fit(gp.Chain(*rows, chain.names, chain.bounds, independent=True))
        errors = np.where(~some & (depth < 12.5), abs(post(chain.samples) - truth), np.nan)
        return np.nanquantile(errors[depth > 8], 0.68) < 0.2 and np.nanmax(errors) < 10

    # Without the light rows that quantile is near 0.3. The audit rejects ln P for about one subset
    # in three, because the samples avoid a corner, so up to three are tried.
    assert any(map(is_right, range(3)))


def test_the_noise_of_the_mass_within_a_cut_does_not_overrule_ln_p():
    def draw(n, seed):
        x, e = np.random.default_rng(seed).normal(size=(2, 3 * n))
        y = np.c_[np.exp(0.3 * x), 0.4 * x**2 + np.sinh(0.5 * e)]
        truth = -(x**2 + e**2) / 2 - 0.3 * x - np.log(np.cosh(0.5 * e))
        inside = np.flatnonzero(y.sum(axis=1) < 1.4)[:n]
        return y[inside], truth[inside]

    (x, log_post), (new, truth) = draw(2500, 0), draw(4000, 1)
    post = gp.fit(gp.Chain(x, None, log_post, ["a", "b"]), cuts=["a + b < 1.4"])
    # The median, since one new point beyond the rows can decide a standard deviation. Without
    # ln P, 20 numbers would scatter by √(20 / 2500) = 0.09, and so give 0.06.
    assert stats.median_abs_deviation(post(new) - truth) < 0.02


@pytest.mark.parametrize("limit", [-0.5, 1.5])
def test_a_cut_does_not_shrink_the_errors(limit):
    """The cut leaves c alone, so its 68% limit has the error of a mean plus a width, √(1.5 / N)."""
    errors = []
    for seed in range(3):
        x = np.random.default_rng(seed).normal(size=(4000, 3))
        x = x[x[:, 0] + x[:, 1] < limit][:1000]
        post = gp.fit(gp.Chain(x, names=["a", "b", "c"]), cuts=[f"a + b < {limit}"])
        errors.append(post.interval("c").error)
    # Three errors from 16 replicas each are good to 10% together.
    assert np.mean(errors) > 0.85 * np.sqrt(1.5 / 1000)


def test_one_weak_bend_among_many_parameters_is_found():
    x = np.random.default_rng(0).normal(size=(2500, 16))
    x[:, 1] += 0.15 * (x[:, 0] ** 2 - 1)
    drawn = gp.fit(x).sample(40_000, seed=0)
    # The slope on x0² has a standard error of 1 / √(2 × 2500).
    assert np.polyfit(drawn[:, 0], drawn[:, 1], 2)[0] == pytest.approx(0.15, abs=4 * 0.014)


@pytest.mark.parametrize("cuts", [[], ["x0 + x1 < 1.5"]])
def test_a_weak_bend_is_kept_although_the_held_out_rows_barely_show_it(cuts):
    """A Gaussian would put the peak 0.12σ too high, which is six of its errors."""
    peaks = []
    for seed in range(6):
        x = np.random.default_rng([seed, 5]).normal(size=(4000, 2))
        x[:, 1] += 0.12 * x[:, 0] ** 2
        x = x[x.sum(axis=1) < 1.5] if cuts else x
        peaks.append(gp.fit(x, cuts=cuts, seed=seed).best_fit().point["x1"])
    assert abs(np.mean(peaks)) < 0.05
