"""How far a fit believes ln P: the audit, noise, and short runs."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import gausspost as gp

pytestmark = pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")

UPPER = stats.norm.ppf(0.84)


def normal(n, d, seed=0, rho=0.0):
    noise = np.random.default_rng(seed).normal(size=(n + 100, d))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)[100:]


def log_post(x):
    return -0.5 * (x**2).sum(axis=1)


def codes(post):
    return [note.code for note in post.notes if note.code != "info"]


class TestAudit:
    narrow = 0.87 * normal(4000, 6)

    def test_says_how_much_narrower_the_samples_are_and_counts_it(self):
        with pytest.warns(gp.GaussPostWarning, match=r"1[2-4]% narrower than their ln P.*refine"):
            post = gp.fit(self.narrow, log_post=log_post(self.narrow))
        found = post.interval("x0")
        assert codes(post) == ["log-post-mismatch"]
        assert found.upper == pytest.approx(0.87 * UPPER, abs=0.06)
        assert found.error == pytest.approx(0.13 * UPPER, rel=0.4)

    @pytest.mark.parametrize(("follow", "width"), [("samples", 0.87), ("log_post", 1.0)])
    def test_the_user_can_choose(self, follow, width):
        post = gp.fit(self.narrow, log_post=log_post(self.narrow), follow=follow)
        assert post.sample(50_000, seed=0).std() == pytest.approx(width, abs=0.015)
        assert post.reliable and post.interval("x0").error < 0.03
        assert any("narrower" in note for note in post.notes)

    def test_names_the_parameter_that_is_shifted(self):
        x = normal(4000, 4) + [0, 0, 0.3, 0]
        with pytest.warns(gp.GaussPostWarning, match=r"0\.[23]\d?σ higher in x2"):
            gp.fit(x, log_post=log_post(x))

    def test_a_slight_difference_is_no_doubt_but_counts_in_the_errors(self):
        x = normal(20_000, 2) + [0.07, 0]
        found = gp.fit(x, log_post=log_post(x)).interval("x0")
        assert found.reliable and found.error == pytest.approx(0.07, abs=0.035)

    def test_a_few_of_the_parameters_carry_the_mismatch_too(self):
        x = self.narrow[:1000]
        with pytest.warns(gp.GaussPostWarning, match="narrower"):
            post = gp.fit(gp.Chain(x, log_post=log_post(x)), ["x0", "x1"])
        assert post.interval("x0").error > 0.07

    @pytest.mark.parametrize(("factor", "said"), [(-1, "not its negative"), (2, r"[34]\d% wider")])
    def test_a_gross_fault_leaves_the_fit_to_the_samples(self, factor, said):
        x = normal(3000, 3)
        with pytest.warns(gp.GaussPostWarning, match=said):
            post = gp.fit(x, log_post=factor * log_post(x))
        np.testing.assert_array_equal(post(x), gp.fit(x)(x))

    @pytest.mark.parametrize("seed", range(2))
    def test_a_reweighting_that_ln_p_lacks_is_within_the_error(self, seed):
        x = normal(5000, 3, seed, 0.9)
        found = gp.fit(x, weights=np.exp(0.2 * x[:, 0]), log_post=log_post(x)).interval("x0")
        assert abs(found.upper - 0.2 - UPPER) < 4 * found.error

    def test_correct_chains_pass(self):
        chains = (normal(2000, 4, seed, 0.8) for seed in range(8))
        assert (
            sum("log-post-mismatch" in codes(gp.fit(x, log_post=log_post(x))) for x in chains) < 2
        )

    def test_a_cut_through_many_parameters_is_not_blamed_on_the_sampler(self):
        x = normal(3000, 6)
        x = x[x[:, :5].sum(axis=1) < 0.5]
        post = gp.fit(x, log_post=log_post(x))
        assert codes(post) == ["fitted-edge"]
        assert np.mean(post.sample(50_000, 0)[:, :5].sum(axis=1) > 0.5) < 0.003

    def test_ln_p_does_not_lead_past_a_cut_that_is_too_faint_to_find(self):
        x = normal(400, 4)
        x = x[x[:, 0] + x[:, 1] < 0.3]
        posts = gp.fit(x, log_post=log_post(x)), gp.fit(x)
        with_it, without = (np.mean(p.sample(50_000, 0)[:, :2].sum(axis=1) > 0.3) for p in posts)
        assert with_it < without + 3 * np.sqrt(without / len(x))  # ln P alone would put 42% there

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"follow": "both"}, "follow must be"),
            ({"follow": "log_post"}, "has no ln P"),
            ({"follow": "log_post", "model": "abc"}, "never uses ln P"),
        ],
    )
    def test_a_choice_that_cannot_be_followed_is_refused(self, options, message):
        with pytest.raises(gp.GaussPostError, match=message):
            gp.fit(self.narrow, **options)


def test_noise_in_ln_p_never_does_worse_than_no_ln_p():
    new, found = normal(3000, 3, 99), []
    for seed in range(8):
        x, noise = normal(1000, 3, seed), normal(1000, 1, 50 + seed)[:, 0]
        posts = [gp.fit(x), *(gp.fit(x, log_post=log_post(x) + size * noise) for size in (0.3, 3))]
        assert not any("log-post-mismatch" in codes(post) for post in posts)
        found.append(
            [
                [np.var(p(new) - log_post(new)), np.median(p.log_prob_error(new[:200]))]
                for p in posts
            ]
        )
    # Each miss is a χ² of nine numbers, so the mean of eight is good to 17%.
    without, slight, large = np.mean(found, axis=0)
    assert (slight < 0.7 * without).all() and (large < 1.35 * without).all()


class TestShortRuns:
    def bent(self, z):
        return np.c_[z[:, 0], z[:, 1] + 0.2 * z[:, 0] ** 2, z[:, 2:]]

    @pytest.mark.parametrize("seed", range(2))
    def test_ln_p_makes_up_for_few_samples(self, seed):
        z, truth = normal(600, 4, seed, 0.9), self.bent(normal(200_000, 4, 9))
        with warnings.catch_warnings(action="error"):
            post = gp.fit(self.bent(z), log_post=log_post(z))
        x = post.sample(50_000, seed=0)
        assert post.reliable and not codes(post)
        assert abs(np.r_[x.mean(0) - truth.mean(0), x.std(0) - truth.std(0)]).max() < 0.05

    def test_without_ln_p_they_are_still_too_few(self):
        with pytest.warns(gp.ConvergenceWarning) as said:
            assert not gp.fit(normal(600, 4, 0, 0.9)).reliable
        assert sum("refine" in str(each.message) for each in said) == 1

    @pytest.mark.parametrize("second", [400, 60])
    def test_chains_in_different_modes_stay_flagged(self, second):
        x = np.r_[normal(400, 2, 0, 0.5), normal(second, 2, 1, 0.5) + [9, 0]]
        both = np.logaddexp(log_post(x), log_post(x - [9, 0]) + np.log(second / 400))
        assert not gp.fit(gp.Chain(x, None, both, offsets=[0, 400, len(x)])).reliable

    @pytest.mark.parametrize("end", [3.0, 1.0])
    def test_a_chain_that_has_not_reached_the_peak_stays_flagged(self, end):
        x = normal(500, 3, 0, 0.5)
        x[:, 0] = np.linspace(end + 2, end, 500) + 0.3 * x[:, 0]
        try:
            assert not gp.fit(gp.Chain(x, None, log_post(x))).reliable
        except gp.GaussPostError as error:
            assert "effective samples" in str(error)


def test_one_parameter_of_a_long_chain_is_audited():
    x = 0.87 * np.random.default_rng(0).normal(size=(20_000, 3))
    chain = gp.Chain(x, None, -0.5 * (x**2).sum(axis=1), ["a", "b", "c"])
    with pytest.warns(gp.EvidenceWarning, match="narrower than their ln P"):
        assert not gp.fit(chain, ["a"]).reliable
