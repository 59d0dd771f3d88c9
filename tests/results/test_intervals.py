import numpy as np
import pytest
from getdist import MCSamples
from known import gaussian, mixture
from scipy import stats

import gausspost as gp

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
UNIT = gaussian([0, 0], np.eye(2)).derive({"skewed": "exp(a / 2)"})


@pytest.mark.parametrize("level", [0.3, 0.68, 0.999])
def test_a_gaussian_at_any_level(level):
    found = UNIT.interval("a", level)
    assert (found.lower, found.upper) == pytest.approx(stats.norm.interval(level), abs=0.01)
    assert found.reliable and found.to_dict()["note_codes"] == []


def test_a_skewed_derived_parameter_has_ends_of_equal_density():
    found, truth = UNIT.interval("skewed"), stats.lognorm(0.5)
    assert truth.cdf(found.upper) - truth.cdf(found.lower) == pytest.approx(0.68, abs=0.002)
    assert truth.pdf(found.lower) == pytest.approx(truth.pdf(found.upper), rel=0.02)


@pytest.mark.parametrize("bound", [(0, None), (None, 1.4), (-0.4, 0.5), (-1.2, 2.0), (-3.2, None)])
def test_the_kind_of_limit_and_its_ends_are_getdists(bound):
    post = gaussian([0], [[1]], bounds={"a": bound})
    ends = [sign * np.inf if end is None else end for sign, end in zip((-1, 1), bound, strict=True)]
    x = stats.truncnorm(*ends).rvs(60_000, random_state=0)
    settings = {"contours": [0.68, 0.95]}
    samples = MCSamples(samples=x[:, None], names=["a"], ranges={"a": bound}, settings=settings)
    for level, limit in zip(
        settings["contours"], samples.getMargeStats().names[0].limits, strict=True
    ):
        found = post.interval("a", level)
        lower = limit.lower if limit.twotail or limit.onetail_lower else None
        upper = limit.upper if limit.twotail or limit.onetail_upper else None
        assert (found.lower, found.upper) == pytest.approx((lower, upper), abs=0.04)


def test_the_error_is_that_of_a_gaussian_fitted_to_so_many_samples():
    found = gaussian([0], [[1]], size=2000).interval("a", 0.95)
    assert found.error == pytest.approx(np.sqrt((1 + 1.96**2 / 2) / 2000), rel=0.6)


def test_a_limit_beyond_the_chain_is_flagged():
    post = gaussian([0], [[1]], size=500)
    assert post.interval("a", 0.95).reliable
    with pytest.warns(gp.ExtrapolationWarning, match="99.9% limit on a"):
        assert not post.interval("a", 0.999).reliable


def test_a_summary_at_other_levels():
    summary = UNIT.summary("b", levels=[0.9, 0.99])
    assert summary["b"].intervals[0.99].upper == pytest.approx(2.576, abs=0.01)
    assert "[-1.64, 1.64]  [-2.58, 2.58]" in str(summary) and "99%" in str(summary)
    assert summary.to_dict()["parameters"]["b"]["intervals"]["0.9"]["reliable"]


def test_the_interval_of_two_modes_is_in_two_pieces():
    found = mixture([0.5, 0.5], [[-4], [4]], [[[1]], [[1]]]).interval("a", 0.95)
    assert np.allclose(found.pieces, [(-5.96, -2.04), (2.04, 5.96)], atol=0.02)
    assert (found.lower, found.upper) == (found.pieces[0][0], found.pieces[1][1])


@pytest.mark.parametrize("level", [0, 1, 95, "0.9", np.nan])
def test_a_bad_level_is_refused(level):
    with pytest.raises(gp.GaussPostError, match="between 0 and 1"):
        UNIT.interval("a", level)


def test_heavy_tails_do_not_spoil_the_rounding():
    found = UNIT.derive({"cauchy": "a / b"}).interval("cauchy", 0.5)
    assert "[-1.0, 1.0]" in repr(found)
