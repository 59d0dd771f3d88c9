"""Products of runs that differ in their names, units and models."""

import pickle

import numpy as np
import pytest
from joint.exact import gaussian, normal_prior
from scipy import stats

import gausspost as gp

pytestmark = [
    pytest.mark.filterwarnings(f"ignore::gausspost.{kind}Warning")
    for kind in ("Fit", "Approximation")
]


def run(code, bounds=None, **values):
    origin = {key: values.pop(key) for key in ("fixed", "priors", "size") if key in values}
    means, widths = np.array(list(values.values())).T
    options = {"format": code, "sampled": tuple(values), "bounds": bounds, **origin}
    return gaussian(values, means, np.diag(widths**2), **options)


def assert_moments(joint, name, mean, std):
    x = joint.sample(6000, 0, [name])
    assert (x.mean(), x.std()) == pytest.approx((mean, std), abs=0.06 * std)


def test_units_follow_the_code_and_survive_a_refit(tmp_path):
    one = run("cosmomc", {"H0": (40, 100)}, H0=(68, 1))
    joint = gp.combine(one, run("cosmosis", {"h0": (0.5, 0.9)}, h0=(0.7, 0.01)))
    assert (joint.names, joint.bounds["H0"]) == (["H0"], pytest.approx((50, 90)))
    assert_moments(pickle.loads(pickle.dumps(joint)), "h0", 0.69, 0.01 / 2**0.5)
    truth = stats.norm(0, 2**0.5).logpdf(2) + np.log(60)
    assert joint.evidence_ratio().log_ratio == pytest.approx(truth, abs=0.02)
    joint.fit(model="gaussian").save(tmp_path / "joint.json")
    again = gp.combine(tmp_path / "joint.json", run("montepython", h=(0.72, 0.01)))
    assert_moments(again, "H0", 70, 3**-0.5)


def test_one_name_with_two_meanings():
    """omega_b is Ωb h² in CLASS and Ωb in CosmoSIS."""
    early = run("montepython", omega_b=(0.0224, 0.0003), H0=(68, 1))
    late = run("cosmosis", omega_b=(0.047, 0.001), h0=(0.7, 0.02))
    x = early.sample(400_000, 0)
    weights = np.exp(late.log_prob(np.c_[x[:, 0] / (x[:, 1] / 100) ** 2, x[:, 1] / 100]))
    mean = np.average(x[:, 1], weights=weights)
    assert_moments(gp.combine(early, late), "H0", mean, np.cov(x[:, 1], aweights=weights) ** 0.5)
    chain = gp.read(x[:20_000], names=["ombh2", "H0"])
    rename = {"omega_b": "ombh2 / (H0 / 100)**2", "h0": "H0 / 100"}
    assert gp.reweight(chain, late, rename=rename).mean("H0") == pytest.approx(mean, abs=0.04)


def test_the_host_is_the_one_that_can_compute_and_no_jacobian_enters():
    host = gaussian("xy", [0, 0], np.eye(2)).derive({"s": "x + y", "e": "exp(x)"})
    assert gp.combine(gaussian("s", 2, 2), host).names == ["x", "y"]
    x = np.linspace(-6, 3, 2001)
    p = stats.norm.pdf(x) * stats.norm(2, 1).pdf(np.exp(x))
    mean = np.average(x, weights=p)
    for factor in gaussian("e", 2, 1), {"e": stats.norm(2, 1)}, lambda e: -0.5 * (e - 2) ** 2:
        joint = gp.combine(factor, host, vectorize=True)
        assert_moments(joint, "x", mean, np.cov(x, aweights=p, ddof=0) ** 0.5)
    bounded = gp.combine(host, {"y": stats.norm(0, 9)}, bounds={"s": (1, None)})
    assert bounded.fit(model=["bend"], seed=0).sample(2000, 0).sum(axis=1).min() > 1


def test_far_along_a_derived_parameter_is_extrapolation():
    host = gaussian("abcdefgh", np.zeros(8), np.eye(8), size=3000).derive({"s": "a + b + c + d"})
    assert gp.combine(host, {"s": stats.norm(3, 1)}).trust().reliable
    assert not gp.combine(host, {"s": stats.norm(10, 1)}).trust().reliable


def test_a_prior_in_other_units_counts_once():
    one = run("cosmomc", H0=(68, 1), priors={"H0": normal_prior(70, 2)})
    other = run("cosmosis", h0=(0.7, 0.01), priors={"h0": normal_prior(0.7, 0.02)})
    assert_moments(gp.combine(one, other), "H0", (138 - 70 / 4) / 1.75, 1.75**-0.5)
    assert_moments(gp.combine(run("cosmomc", H0=(68, 1)), other), "H0", 69, 0.5**0.5)


@pytest.mark.parametrize(
    "one, other, formula",
    [
        ({"H0": (68, 1)}, {"h": (0.7, 0.01)}, "H0 / 100"),
        ({"As": (2.1e-9, 3e-11)}, {"logA": (3.04, 0.01)}, "log(1e10 * As)"),
        ({"sigma8": (0.8, 0.01)}, {"S8": (0.8, 0.02)}, "sigma8 * sqrt(omegam / 0.3)"),
    ],
)
def test_without_a_code_it_warns_with_a_remedy_that_works(one, other, formula):
    posts = [run("array", omegam=(0.3, 0.02), **each) for each in (one, other)]
    with pytest.warns(gp.ParameterWarning, match="rename=") as said:
        assert len(gp.combine(*posts).names) == 3
    assert len(said) == 1 and f"{{{next(iter(other))!r}: {formula!r}}}" in str(said[0].message)
    assert gp.combine(*posts, rename={next(iter(other)): formula}).names == posts[0].names


def test_one_derived_name_from_different_parameters_warns():
    one = gaussian("ab", [0, 0], np.eye(2)).derive({"s": "a + b"})
    with pytest.warns(gp.ParameterWarning, match="does not make the two equal"):
        gp.combine(one, gaussian("ac", [0, 0], np.eye(2)).derive({"s": "a - c"}))


def test_a_formula_needs_its_names():
    with pytest.raises(gp.GaussPostError, match="needs H, which no other factor has"):
        gp.combine(run("array", H0=(68, 1)), run("array", h=(0.7, 1)), rename={"h": "H / 100"})


def test_fixed_parameters():
    held = run("array", omegam=(0.3, 0.01), fixed={"w": -1.0, "tau": 0.06})
    covariance = np.array([[1, 0.9], [0.9, 1]]) * np.outer([0.03, 0.1], [0.03, 0.1])
    free = gaussian(["omegam", "w"], [0.33, -0.85], covariance)
    with pytest.warns(gp.ParameterWarning, match=r"fixed=\{'w': -1\}"):
        gp.combine(held, free)
    precisions = np.array([0.01**-2, 1 / (0.03**2 * 0.19)])
    mean = np.average([0.3, 0.33 - 0.9 * 0.3 * 0.15], weights=precisions)
    joint = gp.combine(held, free, fixed={"w": -1})
    assert_moments(joint, "omegam", mean, precisions.sum() ** -0.5)
    assert joint.fit(model="gaussian").prior.fixed == {"w": -1, "tau": 0.06}
    notes = gp.combine(held, run("array", omegam=(0.3, 0.1), tau=(0.05, 0.01))).trust().notes
    assert any("held tau at 0.06" in note for note in notes)
    with pytest.warns(gp.ParameterWarning, match="held w at -1, and the joint at -0.9"):
        gp.combine(held, free, fixed={"w": -0.9})
    with pytest.raises(gp.GaussPostError, match="unknown parameter 'W'"):
        gp.combine(held, free, fixed={"W": -1})


def test_a_default_counts_as_fixed_under_any_spelling():
    one, other = run("cosmomc", H0=(68, 1)), run("montepython", H0=(68, 2), w0_fld=(-1, 0.1))
    with pytest.warns(gp.ParameterWarning, match="held w0_fld at -1"):
        gp.combine(one, other)
    assert gp.combine(one, other, fixed={"w": -1}).names == ["H0"]


def test_tension_across_codes():
    one, other = run("cosmomc", H0=(68, 1)), run("cosmosis", h0=(0.71, 0.01))
    for params in None, ["H0"]:
        assert gp.tension(one, other, params).sigma == pytest.approx(3 / 2**0.5, abs=0.06)
