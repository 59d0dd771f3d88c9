"""Means, widths and evidences against closed forms, and the verdict."""

import warnings

import numpy as np
import pytest
from refine.known_target import CENTRE, LOG_Z, log_post, rows
from scipy import stats

import gausspost as gp
from gausspost.samplers.importance import pareto_k

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
QUICK = {"effective_size": 300, "vectorize": True}


def assert_right(found, means, stds, log_z):
    x = found.posterior.sample(40_000, 0)
    assert found.reliable and found.evidence.reliable
    assert abs((x.mean(axis=0) - means) / stds).max() < 0.05
    assert x.std(axis=0) == pytest.approx(stds, rel=0.05)
    assert abs(found.evidence.log_z - log_z) < 4 * found.evidence.error < 0.15
    weighted = np.average(found.chain.samples, axis=0, weights=found.chain.weights)
    assert abs((weighted - means) / stds).max() < 4 / found.effective_size**0.5


def codes(found):
    return [note.code for note in found.notes if note.code != "info"]


@pytest.mark.parametrize(
    ("centre", "width", "most"), [(CENTRE, 1, 400), ((-8, 0), 1, 1200), ((0, 1), 0.1, 1200)]
)
def test_a_good_a_distant_and_a_narrow_start(centre, width, most):
    found = gp.refine(rows(centre, width), log_post, **QUICK)
    assert_right(found, CENTRE, [1, 1], LOG_Z)
    assert len(found.chain) == found.calls < most


def test_a_new_parameter_on_a_curved_ridge():
    def target(x):
        return stats.norm.logpdf(x[:, 0]) + stats.norm.logpdf(x[:, 1], x[:, 0] ** 2 / 2, 0.5)

    start = gp.fit(np.random.default_rng(0).normal(0, 0.5, 500), names=["a"], model="gaussian")
    found = gp.refine(start, target, bounds={"b": (-10, 30)}, **QUICK)
    assert found.posterior.names == ["a", "b"]
    assert_right(found, [0, 0.5], [1, 0.75**0.5], 0)


def test_two_modes_get_their_true_shares():
    def target(x):
        return np.logaddexp(log_post(x) + np.log(0.8), log_post(x - [8, 0]) + np.log(0.2))

    start = np.r_[rows(CENTRE, n=100).samples, rows((10, 0)).samples]
    found = gp.refine(np.random.default_rng(0).permutation(start), target, **QUICK)
    assert_right(found, [3.6, 0], [(1 + 64 * 0.16) ** 0.5, 1], LOG_Z)


def test_a_mode_that_has_shrunk_and_moved_is_not_lost_to_the_other():
    def target(x):
        return np.logaddexp(log_post(x), LOG_Z + stats.norm.logpdf(x, [14, 2], 0.25).sum(axis=1))

    start = np.r_[rows(CENTRE).samples, rows((14, 0)).samples]
    found = gp.refine(np.random.default_rng(0).permutation(start), target, **QUICK)
    assert_right(found, [8, 1], np.sqrt([36.53, 1.53]), LOG_Z + np.log(2))


def test_a_wider_prior_and_no_call_outside_it():
    def target(x):
        assert x[:, 0].min() > 1.5
        return log_post(x)

    start = gp.Chain(abs(rows().samples) + [3, 0], names=["a", "b"], bounds={"a": (3, None)})
    found, a = (
        gp.refine(start, target, bounds={"a": (1.5, None)}, **QUICK),
        stats.truncnorm(-0.5, 99),
    )
    assert_right(found, [2 + a.mean(), 0], [a.std(), 1], LOG_Z + stats.norm.logsf(-0.5))


@pytest.mark.parametrize("how", ["declared", "inherited", "hidden"])
def test_a_cut(how):
    def target(x):
        return np.where(x.sum(axis=1) < 2, log_post(x), -np.inf)

    start, cut = rows(CENTRE, n=1000).samples, "a + b < 2"
    start = gp.Chain(start[start.sum(axis=1) < 2], names=["a", "b"])
    start = gp.fit(start, cuts=cut, model="gaussian") if how == "inherited" else start
    found = gp.refine(start, target, cuts=[cut] * (how == "declared"), **QUICK)
    assert_right(found, CENTRE - np.pi**-0.5, [(1 - 1 / np.pi) ** 0.5] * 2, LOG_Z - np.log(2))
    assert (found.posterior.prior.cuts == [cut]) == (how != "hidden")
    if how == "inherited":
        with pytest.warns(gp.PriorWarning, match="finite past it"):
            assert_right(gp.refine(start, log_post, **QUICK), CENTRE, [1, 1], LOG_Z)


def test_an_angle_whose_peak_is_on_the_seam():
    angle = stats.vonmises(4, 0.3)
    x = np.random.default_rng(0).vonmises(-0.3, 4, 500) % (2 * np.pi)
    start = gp.Chain(x, names=["phi"], bounds={"phi": (0, 2 * np.pi)}, periodic=["phi"])
    found = gp.refine(start, lambda x: angle.logpdf(x[:, 0]), **QUICK)
    grid = np.linspace(-0.5, 1, 200) % (2 * np.pi)
    assert found.posterior.log_prob(grid) == pytest.approx(angle.logpdf(grid), abs=0.1)
    assert found.posterior.periodic == ["phi"] and abs(found.evidence.log_z) < 0.06


def test_too_few_calls_are_flagged_and_kept():
    with pytest.warns(gp.ConvergenceWarning, match="max_calls"):
        found = gp.refine(rows((-20, 0)), log_post, max_calls=150, **QUICK)
    assert not (found.reliable or found.evidence.reliable or found.posterior.reliable)
    assert len(found.chain) == found.calls <= 150 and "NOT RELIABLE" in repr(found)


def test_a_target_with_no_finite_integral_is_never_reliable():
    with pytest.warns(gp.GaussPostWarning):
        found = gp.refine(rows(), lambda x: -0.5 * x[:, 0] ** 2, max_calls=400, **QUICK)
    assert not found.reliable


def test_failed_calls_are_reported_and_weighed():
    def target(x, edge):
        if x[0] > edge:
            raise ZeroDivisionError("no sound horizon")
        return np.nan if x[1] > edge - 2 else log_post(x)

    for edge, is_reliable in (5.0, True), (3.0, False):
        with pytest.warns(gp.ConvergenceWarning, match="at a = .*ZeroDivisionError: no sound"):
            found = gp.refine(rows(CENTRE), lambda x, e=edge: target(x, e))
        (note,) = (note for note in found.notes if note.code == "failed-calls")
        assert note.startswith(f"{np.isnan(found.chain.log_post).sum()} of") and "is nan" in note
        assert found.reliable == found.evidence.reliable == is_reliable


def test_pareto_k_is_the_shape_of_the_tail():
    for k in (-0.3, 0.3, 0.9):  # 949 points in the tail fix it to about (1 + k) / 31
        weights = stats.genpareto(k).rvs(100_000, random_state=0)
        assert pareto_k(weights) == pytest.approx(k, abs=(1 + k) / 10)


def test_stored_ln_p_mends_a_faulty_chain_and_keeps_its_prior():
    bounds, x = {"a": (-20, 20), "b": (-20, 20)}, rows((2.5, 0), 0.6).samples
    start = gp.Chain(x, None, log_post(x) - 7, ["a", "b"], bounds)
    found = gp.refine(start, log_post, **QUICK)
    assert_right(found, CENTRE, [1, 1], LOG_Z)
    assert found.calls < 380 and found.posterior.prior.unknown == []
    other = gp.refine(start, lambda x: log_post(x) - x[:, 1] ** 2 / 2, **QUICK)
    assert_right(other, CENTRE, [1, 0.5**0.5], LOG_Z - np.log(2) / 2)
    assert other.posterior.prior.unknown == ["a", "b"]


def test_the_posterior_is_an_ordinary_one(tmp_path):
    bounds = {"a": (-20, 20), "b": (-20, 20)}
    start = gp.fit(rows(CENTRE, bounds=bounds), model="gaussian").derive({"s": "a + b"})
    joint, prior = gp.combine(start, {"b": stats.norm(0, 5)}), {"a": "uniform", "b": stats.norm()}
    gp.refine(joint, log_post, prior=prior, **QUICK).posterior.save(tmp_path / "post.json")
    post = gp.load(tmp_path / "post.json")
    assert post.derived == ["s"] and 0 < post.interval("s").error < 0.05
    # All of b's constraint is its prior, so fixing it gains nothing.
    assert gp.savage_dickey(post, {"b": 0}).log_b == pytest.approx(0, abs=0.03)
    with pytest.warns(gp.ParameterWarning, match="both rest on"):
        gp.combine(post, start)
    unstated = gp.refine(tmp_path / "post.json", log_post, **QUICK).posterior
    with pytest.warns(gp.GaussPostWarning, match="prior"):
        assert not gp.savage_dickey(unstated, {"b": 0}).reliable


def test_a_learned_column_is_dropped_where_its_chain_has_not_been():
    x = rows(CENTRE, n=1000).samples
    with warnings.catch_warnings(action="ignore"):
        table = {"a": x[:, 0], "b": x[:, 1], "c": np.tanh(x[:, 0] / 4)}
        start = gp.fit(table, ["a", "b"], derived=["c"], model="gaussian")
    assert gp.refine(start, log_post, **QUICK).posterior.derived == ["c"]
    moved = gp.refine(start, lambda x: log_post(x - [4, 0]), **QUICK)
    assert moved.posterior.derived == [] and any("left out" in note for note in moved.notes)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (log_post, {"bounds": {"c": (0, None)}}, "needs both ends"),
        (log_post, {"cuts": "c < 1"}, "unknown parameter 'c'"),
        (log_post, {"cuts": "a > 1e6"}, "almost none of the start"),
        (log_post, {"max_calls": 5}, "at least 100"),
        (log_post, {"pool": 4}, "map method"),
        ("chains/run", {}, "must be a function"),
        (lambda a, b: 0, {}, "every call.*TypeError.*array of a, b"),
        (lambda x: x, {}, "one number"),
        (lambda x: 0.0, {"vectorize": True}, "one number for each"),
        (lambda x: -np.inf, {}, "-inf at all"),
    ],
)
def test_bad_input(target, options, message):
    with pytest.raises(gp.GaussPostError, match=message):
        gp.refine(rows(), target, **options)
