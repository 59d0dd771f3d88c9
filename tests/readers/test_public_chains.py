"""The public chains, against plain NumPy, GetDist and h5py."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from gausspost.readers import read
from gausspost.samples.convergence import convergence

pytestmark = pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")


def means(chain):
    return np.average(chain.samples, axis=0, weights=chain.weights)


@pytest.mark.parametrize(
    ("root", "count"),
    [
        ("planck-des/DES", 6),
        ("planck-des/Planck18TTTEEE", 6),
        ("planck-des/Planck18TTTEEE_DES", 6),
        ("planck-des/prior", 6),
        ("des-shear/DES_shear", 15),
        ("planck-27d/compare_devel_drag", 27),
        ("planck-omegak/omegak_lowEE+lowTT+highTTTEEE_lite", 8),
        ("spa-bk-r-ns/CLASS", 2),
    ],
)
def test_against_getdist(chains, root, count):
    import getdist

    root = str(chains / root)
    samples = getdist.MCSamples(root, settings={"ignore_rows": 0.3})
    files = getdist.chains.chainFiles(root) or getdist.chains.chainFiles(root, separator=".")
    samples.readChains(files)
    chain = read(root, burn=0.3)
    assert chain.names == samples.paramNames.getRunningNames() and len(chain.names) == count
    assert_allclose(means(chain), samples.mean(chain.names), rtol=1e-9)
    assert_allclose(means(read(samples)), means(chain), rtol=1e-9)
    for name, bound in chain.bounds.items():
        assert bound == pytest.approx(
            (samples.ranges.getLower(name), samples.ranges.getUpper(name))
        )


@pytest.mark.parametrize("root", ["DES", "Planck18TTTEEE", "Planck18TTTEEE_DES", "prior"])
def test_planck_des_has_no_burn_in(chains, root):
    chain = read(chains / "planck-des" / root)
    assert chain.notes == ["found no burn-in"]
    assert (len(chain._origin.sampled) > 6) == (root != "prior")


def test_burn_in_of_omegak(chains):
    found, whole = (read(chains / "planck-omegak", burn=burn) for burn in (None, 0))
    kept = np.diff(found.offsets) / np.diff(whole.offsets)
    assert ((kept > 0.6) & (kept < 0.85)).all()


def test_gzipped_neutrino_chain(chains):
    chain = read(chains / "planck18-mnu", "mnu")
    levels = [0.05, 0.68, 0.95]
    found = np.quantile(chain.samples[:, 0], levels, weights=chain.weights, method="inverted_cdf")
    assert_allclose(found, [0.0051, 0.107, 0.258], rtol=0.02)
    assert chain.bounds == {"mnu": (0, 5)}


@pytest.mark.parametrize("data", ["bao", "dovekie", "dovekie_bao"])
@pytest.mark.parametrize("model", ["lcdm", "w0wacdm"])
def test_nautilus(chains, data, model):
    path = chains / "des-sn-bao" / f"{data}_{model}_nautilus.txt"
    chain, table = read(path), np.loadtxt(path)
    weights = np.exp(table[:, -3] - logsumexp(table[:, -3]))
    assert_allclose(means(chain), weights @ table[:, : len(chain.names)])
    assert chain.independent and chain.bounds["omega_m"] == (0.1, 0.5)
    volume = np.prod(np.diff(list(chain.bounds.values())))
    assert -np.log(volume) == pytest.approx(table[-1, -2])


def test_cosmosis_polychord_and_emcee(chains):
    path = chains / "des-sn-2024/lcdm_SN.txt"
    chain, table = read(path), np.loadtxt(path)
    assert_allclose(means(chain), np.average(table[:, :2], 0, table[:, -1]))
    assert chain._origin.stated_log_z == pytest.approx(-829.02, abs=0.01)
    path = chains / "des-sn-2024/lcdm_SN+planck_emcee.txt"
    chain = read(path, burn=0)
    assert_array_equal(chain.samples[:700], np.loadtxt(path)[::27, :8])
    assert chain._origin.priors["tau"].dist == "norm" and chain.bounds["a_s"] == (5e-10, 5e-9)


def test_montepython(chains):
    folder = chains / "planck18-montepython"
    chain = read(folder, burn=0)
    table = np.concatenate([np.loadtxt(path) for path in sorted(folder.glob("*.txt"))])
    expected = np.average(table[:, 2:7], 0, table[:, 0]) * [0.01, 1, 1, 1, 1e-9]
    assert_allclose(means(chain)[:5], expected)
    assert len(chain.names) == 28 and chain.bounds["omega_b"] == pytest.approx((0.018, 0.03))
    assert np.ptp(read(folder).log_post) < 40


def test_polychord(chains):
    chain, table = (
        read(chains / "planck-polychord"),
        np.loadtxt(chains / "planck-polychord/Planck.txt"),
    )
    assert_allclose(means(chain), np.average(table[:, 2:10], 0, table[:, 0]))
    assert_allclose(chain.log_post, -table[:, 1] / 2)


@pytest.mark.parametrize(
    ("name", "steps"), [("mcmc_fR_gamma_progress", 486), ("bigravity_SN_Quasars_56x200", 113)]
)
def test_unfinished_emcee_runs(chains, name, steps):
    chain = read(chains / "emcee" / f"{name}.h5", burn=0)
    assert np.diff(chain.offsets).max() == steps
    assert convergence(chain).problems


@pytest.mark.parametrize(
    ("name", "names"),
    [
        ("model_comparison_02", {"a"}),
        ("model_comparison_03", {"a"}),
        ("periwinkles", {"Intercept", "distance", "kappa"}),
    ],
)
def test_pymc(chains, name, names):
    chain = read(chains / "arviz" / f"{name}.nc")
    assert set(chain.names) == names and chain.log_post is None
    with h5py.File(chains / "arviz" / f"{name}.nc", locking=False) as file:
        assert_allclose(means(chain), [file["posterior"][n][()].mean() for n in chain.names])


@pytest.mark.parametrize(
    ("source", "pattern", "first", "count"),
    [
        ("cmdstan/bern", "cmdstan/bern-*", 7, 1),
        ("cmdstan/logistic_output", "cmdstan/logistic*", 7, 2),
        ("cmdstan/lotka-volterra.csv", "cmdstan/lotka*", 7, 8),
        ("h0licow-table", "h0licow-table/*", 0, 2),
    ],
)
def test_csv(chains, source, pattern, first, count):
    paths = sorted(chains.glob(pattern))
    table = np.concatenate(
        [np.loadtxt(p, delimiter=",", comments=["#", "lp", "dd"]) for p in paths]
    )
    assert_array_equal(read(chains / source).samples, table[:, first : first + count])
