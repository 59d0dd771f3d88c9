"""The suspiciousness, against closed forms and against anesthetic."""

import warnings

import numpy as np
import pytest
from known import gaussian
from scipy import stats

import gausspost as gp

BOX = dict.fromkeys("a", (-30, 30))


def test_gaussians_with_nuisance_parameters():
    one = np.array([[1, 0.5, 0.3], [0.5, 2, 0], [0.3, 0, 1]])
    two = np.array([[0.5, -0.2, 0], [-0.2, 1, 0.4], [0, 0.4, 1]])
    a = gaussian([0, 0, 0], one, names="abc")
    b = gaussian([2.5, -1, 3], two, names="abd")
    shift = np.array([2.5, -1])
    chi2 = shift @ np.linalg.solve((one + two)[:2, :2], shift)
    found = gp.suspiciousness(a, b)
    assert found.reliable and found.error < 0.1
    assert abs(found.log_s - (1 - chi2 / 2)) < 4 * found.log_s_error < 0.3
    assert abs(found.dimensions - 2) < 4 * found.dimensions_error < 1
    assert abs(found.sigma - stats.norm.isf(stats.chi2.sf(chi2, 2) / 2)) < 4 * found.error


def test_a_parameter_that_only_the_prior_constrains_is_no_dimension():
    bounds = {"a": (-9, 9), "b": (-1, 1)}
    a, b = (gaussian([mean, 0], np.diag([1, 400]), bounds=bounds) for mean in (0, 2))
    found = gp.suspiciousness(a, b)
    assert (found.dimensions, found.log_s) == pytest.approx((1, -0.5), abs=0.08)


def test_runs_with_different_priors_are_flagged():
    a, b = (gaussian([mean], [[1]], bounds=BOX) for mean in (0, 1))
    with warnings.catch_warnings(action="ignore"):
        assert not gp.suspiciousness(a.with_prior({"a": stats.norm(0, 2)}), b).reliable


def test_supernovae_and_bao_agree_with_anesthetic(chains):
    anesthetic = pytest.importorskip("anesthetic")
    paths = [
        chains / f"des-sn-bao/{name}_lcdm_nautilus.txt"
        for name in ("dovekie", "bao", "dovekie_bao")
    ]
    runs = [gp.read(path) for path in paths]
    columns = [np.genfromtxt(path, names=True, deletechars="") for path in paths]
    means, dimensions = [], []
    for table in columns:
        table = table[np.isfinite(table["log_weight"]) & np.isfinite(table["post"])]
        weights = np.exp(table["log_weight"] - table["log_weight"].max())
        log_l = anesthetic.Samples(table["post"] - table["prior"], weights=weights)[0]
        means.append(log_l.mean())
        dimensions.append(2 * log_l.var())
    found = gp.suspiciousness(gp.fit(runs[0]), gp.fit(runs[1]))
    assert found.reliable
    assert found.log_s == pytest.approx(means[2] - means[0] - means[1], abs=0.08)
    assert found.dimensions == pytest.approx(sum(dimensions[:2]) - dimensions[2], abs=0.25)
