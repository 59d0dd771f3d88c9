"""A grid with its values, against the moments of the density that it tabulates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gausspost as gp

pytestmark = pytest.mark.filterwarnings("error")
TRUTH = stats.multivariate_normal([3, 0], [[0.16, 0.2], [0.2, 1]])
A, B = np.meshgrid(np.geomspace(0.8, 5.5, 60), np.linspace(-6, 6, 45))
LOG_POST = TRUTH.logpdf(np.stack([A, B], axis=-1))
FRAME = pd.DataFrame({"a": A.ravel(), "b": B.ravel(), "chi2": -2 * LOG_POST.ravel()})


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (FRAME, {}),
        (FRAME.sample(frac=1, random_state=0), {}),
        (FRAME.assign(total=FRAME.a + FRAME.b, k=2.0), {}),
        ({"a": A, "b": B, "lnP": LOG_POST}, {}),
        ({"a": A[:1], "b": B[:, :1], "loglike": LOG_POST}, {}),
        ({"a": A, "b": B}, {"log_post": LOG_POST}),
        ((A, B), {"log_post": LOG_POST}),
        (np.stack([A, B], axis=-1), {"log_post": LOG_POST}),
        (np.c_[A.ravel(), B.ravel()], {"log_post": LOG_POST.ravel()}),
    ],
)
def test_rows_count_by_density_and_cell(source, options):
    chain = gp.read(source, **options)
    assert chain.independent and len(chain) == A.size
    assert_allclose(chain.log_post, TRUTH.logpdf(chain.samples))
    assert_allclose(np.average(chain.samples, 0, chain.weights), TRUTH.mean, atol=1e-5)
    assert_allclose(np.cov(chain.samples.T, aweights=chain.weights, ddof=0), TRUTH.cov, atol=1e-5)


@pytest.mark.parametrize("name", ["b", "total"])
def test_one_column_of_a_grid_in_a_file(tmp_path, name):
    FRAME.assign(total=FRAME.a + FRAME.b).to_csv(tmp_path / "grid.csv", float_format="%.6g")
    chain = gp.read(tmp_path / "grid.csv", name)
    expected = {"b": 1, "total": 1.56}[name]
    assert np.cov(chain.samples.T, aweights=chain.weights, ddof=0) == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_fine_grid(rng, shuffled):
    x = np.stack(np.meshgrid(*[np.linspace(-6, 6, 300)] * 2), axis=-1).reshape(-1, 2)
    x = rng.permutation(x) if shuffled else x
    chain = gp.read(x, log_post=-(x**2).sum(axis=1) / 2)
    assert_allclose(np.average(x**2, 0, chain.weights), 1, atol=1e-5)


@pytest.mark.parametrize("start", [0, 0.025])
def test_cells_end_at_a_bound(start):
    x = np.arange(start, 6, 0.05)
    chain = gp.read({"x": x, "chi2": x**2}, bounds={"x": (0, None)})
    assert np.average(x, weights=chain.weights) == pytest.approx(stats.halfnorm.mean(), abs=3e-4)


def test_a_grid_without_values_or_with_holes_is_doubted():
    with pytest.warns(gp.GaussPostWarning, match="lie on a grid"):
        gp.read(FRAME[["a", "b"]].sample(frac=1, random_state=0))
    with pytest.warns(gp.GaussPostWarning, match="lacks 5 nodes"):
        gp.read(FRAME.drop(range(100, 105)))
    with pytest.warns(gp.GaussPostWarning, match="dropped 1 row"):
        assert gp.read(FRAME.assign(a=FRAME.a.mask(FRAME.index == 7))).independent
    with pytest.raises(gp.GaussPostError, match="do not thin"):
        gp.read(FRAME, thin=2)


def test_a_grid_that_ends_amid_its_mass_needs_a_bound():
    half = FRAME[FRAME.b >= 0]
    with pytest.warns(gp.BoundsWarning, match="grid of b ends at 0"):
        gp.read(half)
    gp.read(half, bounds={"b": (0, None)})


def test_counters_and_sorted_samples_are_no_grid(rng):
    x = rng.normal(size=1200)
    step, copy = np.divmod(np.arange(1200), 4)
    for others in ({"it": step, "copy": copy}, {"time": np.linspace(0, 1, 1200)}):
        assert (gp.read({**others, "x": x, "log_post": -(x**2) / 2}, "x").weights == 1).all()
    x.sort()
    assert (gp.read(x, log_post=-(x**2) / 2).weights == 1).all()


def test_the_fit_of_a_grid():
    points = TRUTH.rvs(2000, random_state=0)
    assert np.abs(gp.fit(FRAME)(points) - TRUTH.logpdf(points)).mean() < 0.01
