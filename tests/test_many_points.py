"""Large batches, which are read from tables, against the maps themselves and closed forms."""

import copy
import importlib.util
import pickle
import subprocess
import sys
import tracemalloc

import map_table
import numpy as np
import pytest
from scipy import stats
from stack_table import OPEN, STACKS, each, grid, posterior

import gausspost as gp
from gausspost.many_points import look_up
from gausspost.maps import ArcsinhBoxCox, BoxCox, Elementwise, Family, Scale, Unbox, Wrap
from gausspost.mixture import Mixture
from gausspost.stack import Stack

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
needs_numba = pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs numba")

MANY = 50_000
INF = np.inf


def in_small_batches(post, x):
    return np.concatenate([post(part) for part in np.array_split(x, len(x) // 20_000 + 1)])


def covered(post, x):
    return np.isfinite(post._tabulated.where_covered(x)).mean()


def standard_normal_after(*curves, bounds=(None, None)):
    base = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)), np.array([[-INF, INF]]))
    stack = Stack(tuple(Elementwise((curve,)) for curve in curves), base)
    return gp.Posterior(stack, {"a": bounds}, ("a",))


def assert_agrees(post, x):
    np.testing.assert_allclose(post(x), in_small_batches(post, x), rtol=1e-11, atol=1e-11)


@needs_numba
@pytest.mark.parametrize("components", [1, 2])
@pytest.mark.parametrize("name", map_table.MAPS)
def test_the_shared_table_of_maps_agrees(name, components):
    post = map_table.posterior_over(name, components)
    step, box = map_table.MAPS[name]
    is_costly = any(isinstance(curve, Family | Unbox) for curve in getattr(step, "curves", ()))
    assert (post._tabulated is not None) == is_costly
    if is_costly:
        draws = post.sample(MANY, seed=1)
        assert covered(post, draws) > 0.98
        assert_agrees(post, np.vstack([draws, 3 * map_table.points_inside(box, MANY).T]))


@needs_numba
@pytest.mark.parametrize("name", ["pinned abc", "pinned spline", "unbox", "deep"])
def test_walls_knots_tails_and_absurd_points_agree(name):
    post = posterior(*STACKS[name])
    edges = np.array([-2.0, -1, 0, 0.2, 3])
    beside = [np.nextafter(edges, -INF), np.nextafter(edges, INF), edges - 1e-6, edges + 1e-6]
    absurd = [np.nan, -INF, INF, -1.7e308, 1.7e308, 1e20, -60, 60, 7, -7, 2.0**32, 0.5]
    x = grid(np.concatenate([edges, *beside, absurd]))
    assert len(x) >= MANY and 0 < covered(post, x) < 0.9
    assert not np.isnan(post(x)).any()
    assert_agrees(post, x)


@pytest.mark.parametrize(("centre", "width"), [(0, 1), (1.04, 3e-4), (2e-90, 3e-92), (-5e60, 1e52)])
def test_a_log_normal_has_its_closed_form_in_any_units(centre, width):
    """The map is 4 ln(1 + x / 4), and its pole lies just beyond its range."""
    curve = BoxCox((np.log(16 / 0.25), -0.25), -3, 60)
    post = standard_normal_after(Scale(centre, width), curve)
    x = centre + width * np.random.default_rng(0).uniform(-2.9, 8, MANY)
    expected = stats.lognorm.logpdf((x - centre) / width + 4, 0.25, scale=4) - np.log(width)
    np.testing.assert_allclose(post(x), expected, rtol=1e-6, atol=1e-6)  # κλ is 1e-8, not 0
    assert_agrees(post, x)
    if look_up.compiled_look_up():
        assert covered(post, post.sample(1000, seed=0)) > 0.99


def test_an_unboxed_normal_is_uniform_up_to_its_bounds_and_no_further():
    post = standard_normal_after(Unbox((0.0, 4.0)), bounds=(0.0, 4.0))
    x = np.r_[np.linspace(0, 4, MANY), -1e-300, 4 + 1e-15]
    np.testing.assert_allclose(post(x), [-np.log(4)] * MANY + [-INF] * 2, rtol=0, atol=1e-11)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_point_a_hair_beyond_a_bound_has_no_density(sign):
    ends = np.sort([-8.0 * sign, 0.0])
    base = Mixture(np.ones(1), np.full((1, 1), -1.0 * sign), np.ones((1, 1, 1)), ends[None])
    stack = Stack((Elementwise((BoxCox((0, 0), -9, 9),)),), base)
    post = gp.Posterior(stack, {"a": tuple(ends)}, ("a",))
    found = post(sign * np.resize([-1.0, 0.0, 1e-300, 5e-324], MANY))[:4]
    np.testing.assert_allclose(found, stats.truncnorm.logpdf([-1, 0, 1, 1], -7, 1, -1), 1e-7)


@needs_numba
def test_a_seam_is_not_smoothed_over():
    curves = Wrap(0.5, -2.0, 2.0), Scale(2.0, 1.0), ArcsinhBoxCox((0.3, 0, 0.1), -1.5, 2.5, [0, 1])
    base = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)), np.array([[-1.5, 2.5]]))
    stack = Stack(tuple(Elementwise((curve,)) for curve in curves), base)
    post = gp.Posterior(stack, {"a": (-2.0, 2.0)}, ("a",), ("a",))
    x = np.r_[np.linspace(-2, 2, MANY), np.nextafter(0.5, [0, 1]), 0.5]
    assert covered(post, x[:, None]) > 0.99 and abs(post(x[-3]) - post(x[-1])) > 1
    assert_agrees(post, x)


class Coarse(BoxCox):
    def transform(self, x):
        return tuple(part.astype(np.float32).astype(float) for part in super().transform(x))


def test_a_map_that_no_polynomial_matches_is_left_alone():
    post = posterior(OPEN, [each(Coarse([1, -0.3], -9, 9), None, None)], 1)
    x = post.sample(MANY, seed=0)
    assert post._tabulated is None
    assert_agrees(post, x)


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
def test_a_fit_agrees_in_every_form_of_array_and_in_every_copy(tmp_path):
    rng = np.random.default_rng(0)
    samples = np.column_stack([rng.beta(1, 3, 3000), rng.gumbel(size=3000), rng.gamma(1, 1, 3000)])
    post = gp.fit(samples, model="abc", bounds={"x0": (0, 1), "x2": (0, None)})
    x = post.sample(MANY, seed=0)
    x.flags.writeable = False
    expected = post(x)
    assert_agrees(post, x)
    post.save(tmp_path / "post.json")
    copies = gp.load(tmp_path / "post.json"), pickle.loads(pickle.dumps(post)), copy.deepcopy(post)
    for other in copies:
        np.testing.assert_array_equal(other(x), expected)
    forms = np.asfortranarray(x), x.astype(">f8"), dict(zip(post.names, x.T, strict=True))
    for form in (*forms, x[::-1].copy()[::-1]):
        np.testing.assert_array_equal(post(form), expected)
    np.testing.assert_array_equal(post(x.reshape(10, -1, 3)), expected.reshape(10, -1))


def test_scratch_memory_does_not_grow_with_the_batch():
    post, peaks = posterior(*STACKS["abc"]), []
    for n in (200_000, 200_000, 1_000_000):  # the first call makes the tables
        x = np.random.default_rng(0).normal(0, 8, (n, 3))  # mostly beyond them
        tracemalloc.start()
        found = post(x)
        peaks.append(tracemalloc.get_traced_memory()[1] - found.nbytes)
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]
    np.testing.assert_allclose(found[::101], post(x[::101]), rtol=1e-11)


def test_a_long_fit_does_not_load_numba():
    code = """
import sys, numpy as np, gausspost as gp
gp.fit(np.random.default_rng(0).gumbel(size=(60_000, 1)), model="abc")
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
