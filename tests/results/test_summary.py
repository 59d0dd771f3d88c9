import json
import re

import numpy as np
import pytest
from built import posterior_of
from scipy import stats

import gausspost as gp
from gausspost.density.flow import Flow
from gausspost.density.maps import Elementwise, Scale, Wrap
from gausspost.density.mixture import Mixture
from gausspost.density.record import Record

OPEN = (-np.inf, np.inf)


def normal(mean=0.0, std=1.0, truncation=OPEN, **record):
    """An exactly known posterior, with bounds in standard units."""
    base = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)), np.array([truncation], float))
    bounds = tuple(mean + std * bound if np.isfinite(bound) else None for bound in truncation)
    flow = Flow((Elementwise((Scale(mean, std),)),), base)
    return posterior_of(flow, {"a": bounds}, ["a"], (), Record(**record))


def row(summary):
    return next(line for line in str(summary).splitlines() if line.startswith("a "))


@pytest.mark.parametrize(
    ("mean", "std", "shown"),
    [
        (1.04112, 0.00031, "a 1.04112 0.00031 [1.04081, 1.04143] [1.04051, 1.04173]"),
        (2.1e-9, 3e-11, "a 2.100e-09 3.0e-11 [2.070e-09, 2.130e-09] [2.041e-09, 2.159e-09]"),
        (5000, 210, "a 5000 210 [4790, 5210] [4590, 5410]"),
    ],
)
def test_a_gaussian_is_right_to_the_digits_shown(mean, std, shown):
    summary = normal(mean, std).summary()
    assert re.sub(" +", " ", row(summary)) == shown
    truth, found = stats.norm(mean, std), summary["a"]
    np.testing.assert_allclose(found.interval_95, truth.interval(0.95), atol=1e-3 * std, rtol=0)
    assert found.limit_68 is found.limit_95 is None


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pile_against_a_wall_gives_one_sided_limits(sign):
    summary = normal(0, 0.2, sorted([0, sign * np.inf])).summary()
    found, truth = summary["a"], stats.halfnorm(0, 0.2)
    assert sign * found.mean == pytest.approx(truth.mean(), abs=1e-4)
    assert found.std == pytest.approx(truth.std(), abs=1e-4)
    for limit, mass in ((found.limit_68, 0.68), (found.limit_95, 0.95)):
        assert limit[::sign] == (None, pytest.approx(sign * truth.ppf(mass), abs=1e-4))
    assert ("< 0.39" if sign > 0 else "> -0.39") in row(summary)


def test_a_wall_counts_only_where_the_density_is_high_enough():
    near, far, both = (
        normal(truncation=w).summary()["a"] for w in [(-1.5, 9), (-2.5, 9), (-0.5, 0.5)]
    )
    assert near.limit_68 is None and near.limit_95[0] is None
    assert far.limit_95 is None and not far.remark
    assert both.limit_95 is None and "walls at -0.5 and 0.5" in both.remark


def test_a_periodic_parameter_is_unwrapped_round_its_peak():
    post = normal(370, 20, (-9.5, 8.5))
    flow = Flow(
        (Elementwise((Wrap(180, 0, 360),)), *post._density.flow.maps), post._density.flow.base
    )
    found = posterior_of(flow, {"a": (0, 360)}, ["a"], ["a"]).summary()["a"]
    expected = 10, 20, *stats.norm(10, 20).interval(0.95)
    assert (found.mean, found.std, *found.interval_95) == pytest.approx(expected, abs=0.02)
    assert found.limit_95 is None and found.remark == "periodic"


def test_a_mixture_has_its_closed_form_moments():
    means, covariances = np.array([[0.0, 1], [4, -2]]), np.array([np.eye(2), [[2, 1], [1, 3]]])
    weights = np.array([0.7, 0.3])
    base = Mixture.from_covariances(weights, means, covariances, np.array([OPEN, OPEN]))
    post = posterior_of(Flow((), base), dict.fromkeys("ab", (None, None)), "ab")
    summary = post.summary()
    variances = weights @ (means**2 + covariances.diagonal(0, 1, 2)) - (weights @ means) ** 2
    assert [summary[name].mean for name in summary] == pytest.approx(weights @ means, abs=1e-3)
    assert [summary[name].std for name in summary] == pytest.approx(variances**0.5, abs=1e-3)
    assert summary.to_dict() == post.summary().to_dict()


def test_the_header_tells_the_record():
    facts = {"rows": 12_345, "effective_size": 678.0, "recipe": "abc + Gaussian", "gain": 0.25}
    facts |= {"gain_error": 0.01, "check_passed": False, "check_excess": 0.034}
    summary = normal(**facts, approximate=True, notes=(gp.Note("info", "cut a burn-in"),)).summary()
    for part in ("12,345", "678", "abc + Gaussian", "0.250", "FAILED", "3.4%", "approx", "burn-in"):
        assert part in repr(summary)
    data = json.loads(json.dumps(summary.to_dict(), allow_nan=False))
    assert data == summary.to_dict()
    assert facts.items() <= data.items()
    with pytest.raises(gp.GaussPostError, match="unknown parameter 'b'"):
        summary["b"]
