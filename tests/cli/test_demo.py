from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import gausspost as gp
from gausspost.demo import bao


def best_fit(chi_squared):
    """Flat ΛCDM: omegam and hrd, their errors, and the least χ²."""
    found = optimize.minimize(chi_squared, [0.3, 100], method="Nelder-Mead", tol=1e-9)
    steps = np.diag([1e-4, 1e-2])
    curvature = [
        [
            sum(s * t * chi_squared(found.x + s * u + t * v) for s in (1, -1) for t in (1, -1))
            / (8 * u.sum() * v.sum())
            for u in steps
        ]
        for v in steps
    ]
    return found.x, np.sqrt(np.diag(np.linalg.inv(curvature))), found.fun


# Of the covariance that DESI released, which differs a little from the table in the paper.
BEST, ERRORS, CHI_SQUARED = np.array([0.2975, 101.54]), np.array([0.0086, 0.74]), 10.27


def test_the_published_figures_give_the_published_best_fit():
    likelihood = bao.Likelihood()
    best, errors, least = best_fit(lambda point: likelihood.chi_squared(*point))
    assert len(likelihood.values) == 13
    assert (np.abs(best - BEST) < 0.05 * ERRORS).all()
    assert errors == pytest.approx(ERRORS, rel=0.04)
    assert least == pytest.approx(CHI_SQUARED, abs=0.3)


def test_the_released_covariance_gives_it_to_the_last_digit(chains):
    stem, order = chains / "desi-bao" / "desi_gaussian_bao_ALL_GCcomb", [*range(11), 12, 11]
    values = np.loadtxt(f"{stem}_mean.txt", usecols=1)[order]
    covariance = np.loadtxt(f"{stem}_cov.txt")[np.ix_(order, order)]
    likelihood = bao.Likelihood()
    np.testing.assert_allclose(likelihood.values, values, atol=1.1e-3)

    def chi_squared(point):
        residual = likelihood.predict(*point) - values
        return residual @ np.linalg.solve(covariance, residual)

    best, _, least = best_fit(chi_squared)
    assert (np.abs(best - BEST) < [1e-4, 0.01]).all()
    assert least == pytest.approx(CHI_SQUARED, abs=0.01)


def test_distances_and_normalisation_with_evolving_dark_energy():
    def hubble_distance(z):
        growth = integrate.quad(lambda u: 3 * (1 - 0.5 - 2 * u / (1 + u)) / (1 + u), 0, z)[0]
        return 2997.92458 / 95 / np.sqrt(0.35 * (1 + z) ** 3 + 0.65 * np.exp(growth))

    point, likelihood = (0.35, 95, -0.5, -2), bao.Likelihood()
    expected = integrate.quad(hubble_distance, 0, 2.33)[0], hubble_distance(2.33)
    assert likelihood.predict(*point)[-2:] == pytest.approx(expected, rel=1e-7)
    normal = stats.multivariate_normal(likelihood.values, likelihood.covariance)
    assert likelihood(*point) == pytest.approx(normal.logpdf(likelihood.predict(*point)))
    parts = (bao.Likelihood(part)(*point) for part in (bao.LOW_REDSHIFT, bao.HIGH_REDSHIFT))
    assert sum(parts) == pytest.approx(likelihood(*point))
    found = likelihood.log_post([point, (0.35, 95, -0.5, -4)], bao.BOUNDS)
    assert found == pytest.approx([likelihood(*point) - np.log(0.4 * 990 * 4 * 5), -np.inf])


@pytest.mark.slow
def test_the_demo_recovers_the_posterior(run):
    result = run("demo -o tour/here")
    assert result.status == 0, result.err
    assert len(list(Path("tour/here").glob("*.png"))) == 3
    # The truth, by importance sampling from the wider low-redshift density.
    wide = gp.load("tour/here/low_redshift.json")
    x = wide.sample(40_000, seed=0)
    weights = np.exp(bao.Likelihood()(*x.T) - wide.log_prob(x))
    mean = np.average(x, axis=0, weights=weights)
    spread = np.sqrt(np.average((x - mean) ** 2, axis=0, weights=weights))
    draws = gp.load("tour/here/bao.json").sample(20_000, seed=0)
    assert (np.abs(draws.mean(axis=0) - mean) < 0.12 * spread).all()
    assert draws.std(axis=0) == pytest.approx(spread, rel=0.12)
    assert stats.skew(draws[:, 0]) < -0.7
    shifts = [float(line.split()[-2]) for line in result.out.splitlines() if line.endswith("sigma")]
    assert len(shifts) == 4 and np.abs(shifts).max() < 0.2
