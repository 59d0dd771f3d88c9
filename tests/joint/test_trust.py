import numpy as np
import pytest
from joint.exact import gaussian
from scipy import stats
from scipy.signal import lfilter

import gausspost as gp
from gausspost.operations.product import refits

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")


def test_depth_is_in_the_shared_parameters_alone():
    broad = gaussian("xuvw", np.zeros(4), np.eye(4), size=5000)
    trust = gp.combine(broad, gaussian("x", 2.2, 1e-4)).trust()
    depth = trust.depths[0]
    assert depth.sigma == pytest.approx(2.2, abs=0.05)
    assert depth.samples_beyond == pytest.approx(5000 * 2 * stats.norm.sf(2.2), rel=0.12)
    assert trust.reliable and "2.2σ into factor 1" in str(trust)


def test_extrapolation_is_warned_of_and_recorded():
    joint = gp.combine(gaussian("x", 0, 1, size=5000), gaussian("x", 5, 1e-4))
    with pytest.warns(gp.GaussPostWarning, match=r"extrapolation: it lies [45]\.\dσ into factor 1"):
        joint.sample(10, 0)
    with pytest.warns(gp.GaussPostWarning, match="extrapolation"):
        post = joint.fit(model="gaussian")
    assert not joint.trust().reliable and joint.trust().converged
    assert any("extrapolation" in note for note in post._density.record.notes)
    assert post._density.record.effective_size < 10


def test_mean_errors_match_the_scatter_of_correlated_chains():
    rng, n, memory = np.random.default_rng(0), 20_000, 0.9
    walk = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(n))
    chain = gp.Chain(walk, names=["t"])
    post = gp.fit(chain, model="gaussian")
    joint = gp.combine(post, gaussian("x", 0, 1), rename={"t": "x"})
    errors = joint.mean_errors(chain, None, model="gaussian", refits=31)
    # The joint's mean is half of the chain's.
    assert errors["x"] == pytest.approx(0.5 * np.sqrt((1 + memory) / (1 - memory) / n), rel=0.35)
    with pytest.raises(gp.GaussPostError, match="not the one that factor 1"):
        joint.mean_errors(gp.Chain(walk + 2, names=["t"]), None)
    with pytest.raises(gp.GaussPostError, match="each of the 2 posteriors"):
        joint.mean_errors(chain)


@pytest.mark.slow
def test_mean_errors_hold_where_refits_are_too_far_apart_to_reweight(monkeypatch):
    n, runs, run = 100, [], refits.draw_from
    x = np.random.default_rng(0).standard_normal(n)
    chain = gp.Chain((x - x.mean()) / x.std(), names=["x"], independent=True)
    joint = gp.combine(gp.fit(chain, model="gaussian"), gaussian("x", 30, 1))
    monkeypatch.setattr(refits, "draw_from", lambda *args: runs.append(1) or run(*args))
    with pytest.warns(gp.GaussPostWarning, match="extrapolation"):
        errors = joint.mean_errors(chain, None, model="gaussian", refits=15)
    assert len(runs) > 1
    # The joint's mean is 30 v / (1 + v), and the chain's variance v is known to sqrt(2 / n).
    assert errors["x"] == pytest.approx(30 / 4 * np.sqrt(2 / n), rel=0.4)
