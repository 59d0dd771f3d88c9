"""No confident wrong number: each fault is refused, or marked with its reason."""

import numpy as np
import pytest
from scipy import stats

import gausspost as gp
from gausspost.samples.origin import Origin

X = np.random.default_rng(0).normal(size=(3000, 3))


def log_normal(x):
    return -0.5 * (x * x + np.log(2 * np.pi)).sum(axis=-1)


def assert_doubted(reason, *args, model="gaussian", **options):
    with pytest.warns(gp.GaussPostWarning) as caught:
        z = gp.evidence(*args, model=model, **options)
    assert not z.reliable
    assert reason in z.notes[0]
    assert any(reason in str(each.message) for each in caught)


def assert_refused(reason, *args, **options):
    with pytest.raises(gp.GaussPostError, match=reason):
        gp.evidence(*args, **{"model": "gaussian", **options})


def test_missing_ln_p():
    assert_refused("needs ln P.*log_prob=", X)


@pytest.mark.parametrize("method", ["auto", "regression"])
@pytest.mark.parametrize("factor", [-1, -2])
def test_wrong_sign(factor, method):
    assert_refused("wrong sign", X, log_post=factor * log_normal(X), method=method)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_factor_or_a_temperature(factor):
    assert_doubted("times as fast", X, log_post=factor * log_normal(X))


def test_a_mild_temperature():
    assert_doubted("do not follow ln P", X * 1.1, log_post=log_normal(X * 1.1))


def test_a_prior_left_out_of_ln_p():
    assert_doubted("ranges of x1", X, log_post=log_normal(X) + 0.3 * X[:, 1])


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
def test_a_placeholder_for_ln_p():
    assert not gp.evidence(gp.Chain(X, log_post=np.zeros(len(X))), model="gaussian").reliable


@pytest.mark.parametrize(("d", "reason"), [(2, "between neighbouring"), (15, "were dropped")])
def test_one_dropped_column(d, reason):
    x = np.random.default_rng(1).normal(size=(4000, d + 1))
    assert_doubted(reason, x[:, :d], log_post=log_normal(x))


def test_a_dropped_column_that_nearly_fills_its_prior():
    dropped = stats.truncnorm(-1, 1).rvs(len(X), random_state=1)
    assert_doubted("between neighbouring", X, log_post=log_normal(X) - dropped**2 / 2)


def test_a_poor_fit_is_not_taken_for_dropped_columns():
    x = np.exp(0.5 * X[:, :2])
    log_post = stats.lognorm.logpdf(x, 0.5).sum(axis=1)
    z = gp.evidence(x, log_post=log_post, model="gaussian")
    assert z.reliable
    assert abs(z.log_z) < 3 * z.error


def test_params_must_be_the_sampled_ones():
    chain = gp.Chain(
        np.c_[X, X[:, 0] ** 3],
        log_post=log_normal(X),
        derived=["x3"],
        _origin=Origin(sampled=("x0", "x1", "x2")),
    )
    assert_refused("x2", chain, ["x0", "x1"])
    assert_refused("derived", chain, ["x3", "x1", "x2"])
    assert_refused(
        "function of the other",
        np.c_[X, X.sum(axis=1)],
        ["x0", "x1", "x2", "x3"],
        log_post=log_normal(X),
    )


def test_a_short_chain():
    assert_refused("too short", X[:30], log_post=log_normal(X[:30]))
    assert_doubted("is short", X[:80], log_post=log_normal(X[:80]))


def test_chains_that_disagree():
    x = X + np.repeat([0, 1.5, 0, 1.5, 0, 1.5] * 5, 100)[:, None] * [1, 0, 0]
    chain = gp.Chain(x, log_post=log_normal(x), offsets=range(0, 3001, 100))
    assert_doubted("not converged", chain, burn=0)


def test_a_missing_normalisation_is_named_and_spoils_a_bayes_factor():
    chain = gp.Chain(X, log_post=log_normal(X), _origin=Origin(log_post_lacks="the prior volume"))
    z = gp.evidence(chain, model="gaussian")
    assert z.reliable and not z.absolute
    with pytest.warns(gp.GaussPostWarning, match="second evidence is not absolute.*prior volume"):
        assert not gp.bayes_factor(gp.Evidence(0, 0.1, True, True, "bridge"), z).reliable


def test_regression_reports_what_it_cannot_do():
    options = {"method": "regression"}
    x = np.exp(0.5 * X)
    log_post = stats.lognorm.logpdf(x, 0.5).sum(axis=1)
    assert_doubted("about the regression", x, log_post=log_post, **options)
    cut = X[X[:, 0] < X[:, 1] + 2]
    assert_doubted("do not fill", cut, log_post=log_normal(cut), **options)
    # Two narrow modes: ln P rises away from the middle.
    x = np.c_[np.sign(X[:, 0]) * (1 - 0.3 * abs(X[:, 0])), X[:, 1:]]
    log_post = log_normal(X)
    assert_refused("not negative definite", x, log_post=log_post, **options)


@pytest.mark.parametrize(
    ("log_prob", "reason"),
    [
        (lambda x: np.nan, "is nan at"),
        (lambda x: -np.inf, "own sample"),
        (lambda x: x, "one number"),
        (lambda x: -log_normal(x), "wrong sign"),
        (np.zeros(3), "must be a function"),
    ],
)
def test_a_broken_function(log_prob, reason):
    assert_refused(reason, X, log_prob=log_prob, calls=400)


def test_a_function_that_was_not_the_one_sampled():
    assert_doubted(
        "the samples do not follow ln P",
        X,
        log_prob=lambda x: log_normal(x - [0.5, 0, 0]),
        calls=2000,
    )


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "harmonic"}, "unknown method"),
        ({"method": "bridge"}, "pass log_prob"),
        ({"method": "regression", "log_prob": log_normal}, "does not call"),
        ({"method": "regression", "model": "auto"}, "named model"),
        ({"log_prob": log_normal, "calls": 10}, "at least 200"),
        ({"log_prob": log_normal, "pool": 4}, "map method"),
    ],
)
def test_bad_options(options, reason):
    assert_refused(reason, X, log_post=log_normal(X), **options)


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
def test_public_files_that_hold_no_evidence(chains):
    assert_doubted("dropped", chains / "spa-bk-r-ns/CLASS")
    assert_refused("sampled parameter", chains / "planck-des/Planck18TTTEEE")
    assert_refused("needs ln P", chains / "arviz/model_comparison_02.nc")
    bare = gp.read(chains / "planck-des/Planck18TTTEEE")
    assert_doubted("dropped", gp.Chain(bare.samples, bare.weights, bare.log_post))


def test_a_stored_ln_p_is_absolute_only_on_the_users_word():
    x = np.random.default_rng(0).normal(size=2000)
    table = {"x": x, "log_prob": -0.5 * x**2}
    unknown = gp.evidence(table, model="gaussian")
    assert unknown.reliable and not unknown.absolute
    assert "normalised=True" in unknown.notes[0]
    assert gp.evidence(table, model="gaussian", normalised=True).absolute
    assert unknown.log_z == pytest.approx(0.5 * np.log(2 * np.pi), abs=0.01)


def test_a_savage_dickey_ratio_from_a_chain_is_audited():
    x = np.random.default_rng(0).normal(size=(4000, 3))

    def ratio(x):
        chain = gp.Chain(x, None, -0.5 * (x**2).sum(axis=1), ["a", "b", "c"])
        return gp.savage_dickey(chain, {"a": 1.5}, prior=1.0)

    assert ratio(x).reliable
    with pytest.warns(gp.EvidenceWarning, match="narrower than their ln P"):
        narrow = ratio(0.87 * x)
    assert not narrow.reliable
    assert abs(narrow.log_b + 1.5**2 / 2 + np.log(2 * np.pi) / 2) < 3 * narrow.error
