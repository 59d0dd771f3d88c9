"""The interpreter against the arrays, compiled and not, over every kind of map."""

import copy
import importlib.util
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import map_table
import numpy as np
import pytest
from built import curve, posterior_of
from flow_table import BOXED, FLOWS, INF, OPEN, ar_map, each, grid, posterior
from scipy import stats

import gausspost as gp
from gausspost.density import maps
from gausspost.density.compiled import evaluator
from gausspost.density.flow import Flow
from gausspost.density.maps import Autoregressive, BoxCox, Scale
from gausspost.density.mixture import Mixture

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
HAS_NUMBA = importlib.util.find_spec("numba") is not None
needs_numba = pytest.mark.skipif(not HAS_NUMBA, reason="needs numba")


@pytest.fixture(params=[pytest.param("compiled", marks=needs_numba), "python"])
def mode(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(evaluator, "compiled_one", lambda: None)
        monkeypatch.setattr(evaluator, "compiled_many", lambda: None)
    else:
        assert evaluator.compiled_one() and evaluator.compiled_many()


@pytest.fixture(params=FLOWS)
def post(request, mode):
    return posterior(*FLOWS[request.param])


def by_arrays(post, x):
    return post.log_prob(np.resize(x, (max(len(x), 200), 3)))[: len(x)]


def test_the_table_has_every_built_in_map():
    steps = [step for _, flow, _ in FLOWS.values() for step in flow]
    parts = [part for step in steps for part in (step, *getattr(step, "curves", ()))]
    used = {type(each) for part in parts for each in (part, getattr(part, "family", None))}
    exported = {getattr(maps, name) for name in maps.__all__ if name not in ("FAMILIES", "MAPS")}
    assert exported - used == {maps.Map, maps.Curve, maps.Family}


def test_draws_agree_and_need_no_arrays(post):
    x = post.sample(300, seed=0)
    found = [post._density.evaluator.one(point) for point in x]
    assert {type(value) for value in found} == {float}
    np.testing.assert_allclose(found, by_arrays(post, x), rtol=1e-12, atol=1e-12)
    assert found == [post.log_prob(point) for point in x]


@pytest.mark.parametrize("components", [1, 2])
@pytest.mark.parametrize("name", map_table.MAPS)
def test_the_shared_table_of_maps_agrees(mode, name, components):
    post = map_table.posterior_over(name, components)
    x = map_table.points_inside(post._density.box, 200).T
    assert (post._density.evaluator is None) == (name == "user's family")
    np.testing.assert_allclose([post(point) for point in x], post(x), rtol=1e-12, atol=1e-12)


def test_walls_knots_and_tails_agree(post):
    x = grid([-60, -7, -2.000001, -2, -1.999999, -1, 0, 0.2, 2.5, 2.999999, 3, 7, 60])
    expected = by_arrays(post, x)
    assert np.isfinite(expected).sum() > 500
    # Beside an active bound, the distance to it has lost digits before either path begins.
    np.testing.assert_allclose([post(point) for point in x], expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("truncation", [BOXED, BOXED[::-1]])
def test_a_bend_agrees_where_its_normal_masses_underflow(mode, truncation):
    post = posterior(truncation, [ar_map(truncation, strength=40.0)], 1)
    x = np.random.default_rng(0).uniform(-2, 3, (300, 3))
    np.testing.assert_allclose([post(point) for point in x], by_arrays(post, x), rtol=1e-9)


@pytest.mark.parametrize("lower", [-1.0, -INF])
@pytest.mark.parametrize("shift", [1e4, 1e9, 1e14])
def test_a_normal_far_beyond_a_wall_is_exponential_there(mode, shift, lower):
    truncation, coefficients = np.array([[lower, 0.0]]), np.array([[shift, 0.0], [0.0, 0.0]])
    step = Autoregressive(
        (0,), (), coefficients, np.nonzero(coefficients), np.array([[-1.0, 1]]), truncation, 3.0
    )
    base = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)), step.image(truncation))
    post = posterior_of(Flow((step,), base), {"a": (None if lower == -INF else lower, 0.0)}, ("a",))
    for found in (post([0.0]), post(np.zeros((200, 1)))[0]):
        assert found == pytest.approx(np.log(shift), abs=1e-7)


def test_absurd_points_have_no_density_and_raise_nothing(post):
    x = grid([np.nan, -INF, -1.7e308, -1e160, -1e20, 0.5, 1e20, 1e160, 1.7e308, INF])
    few = np.concatenate([post(part) for part in np.split(x, 100)])
    for found in (np.array([post(point) for point in x]), few, by_arrays(post, x)):
        assert (found[~np.isfinite(x).all(axis=1)] == -INF).all()
        assert (found[(x != 0.5).any(axis=1)] < -500).all()  # a heavy tail falls as (ln x)²


@pytest.mark.parametrize("shape", [(0,), (1,), (2,), (16,), (100,), (4, 5)])
def test_small_batches_agree(post, shape):
    x = 1.5 * post.sample(int(np.prod(shape)) + 1, seed=1)
    found = post(x[1:].reshape(*shape, 3))
    assert found.shape == shape
    np.testing.assert_allclose(found.ravel(), by_arrays(post, x)[1:], rtol=1e-12, atol=1e-12)


def test_copies_give_the_same_bits(post, tmp_path):
    x = post.sample(20, seed=2)
    expected = [post(point) for point in x]
    post.save(tmp_path / "post.json")
    pickled = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(post))))
    for other in (gp.load(tmp_path / "post.json"), pickled, copy.deepcopy(post)):
        assert [other(point) for point in x] == expected
        np.testing.assert_array_equal(other(x), post(x))
        np.testing.assert_array_equal(other.sample(20, seed=2), x)


def test_a_cut_gaussian_has_its_closed_form(mode):
    base = Mixture(np.ones(1), np.array([[0.5]]), np.array([[[0.5]]]), np.array([[0.0, INF]]))
    post = posterior_of(Flow((), base), {"a": (0.0, None)}, ("a",))
    for x in (-1e-9, 0.0, 1.0, 30.0):
        assert post(x) == pytest.approx(stats.truncnorm.logpdf(x, -0.25, INF, 0.5, 2), 1e-13)


def test_every_form_of_a_point_gives_the_same(mode):
    post, x = posterior(*FLOWS["deep"]), np.array([1.0, -2.0, 0.0])
    packed = np.zeros(3, dtype=[("pad", "i1"), ("value", "f8")])
    packed["value"] = x
    forms = [
        [1, -2, 0],
        x.astype(np.float32),
        x.astype(">f8"),
        x[::-1].copy()[::-1],
        np.tile(x, (4, 1)).T.copy()[:, 1],
        np.frombuffer(x.tobytes()),
        packed["value"],
        {"c": 0.0, "other": "text", "a": 1.0, "b": np.float64(-2)},
        {"a": 1, "b": np.array(-2.0), "c": np.float32(0)},
    ]
    assert [post(form) for form in forms] == [post(x)] * len(forms)
    assert post({"a": 1.0, "b": np.array([-2.0]), "c": 0.0}).shape == (1,)
    rows = post.sample(20, seed=0)
    np.testing.assert_array_equal(post(np.asfortranarray(rows)[::-1])[::-1], post(rows))
    for wrong in (x[:2], np.zeros(4), np.zeros((5, 2)), np.array(1.0), {"a": 1.0, "b": 2.0}):
        with pytest.raises(gp.GaussPostError):
            post(wrong)


class Doubled(BoxCox):
    def transform(self, x):
        y, log_slope = super().transform(x)
        return 2 * y, log_slope + np.log(2)


def test_a_users_family_falls_back_to_arrays(mode):
    post = posterior(OPEN, [each(curve(Doubled([0, 0], -2, 3)), None, None)], 1)
    same = posterior(OPEN, [each(Scale(0.0, 0.5), None, None)], 1)
    x = same.sample(20, seed=0)
    assert copy.deepcopy(post)(x[0]) == pytest.approx(same(x[0]))
    np.testing.assert_allclose(post(x), same(x))


def test_a_pool_gives_the_same_bits_and_leaves_the_stack_packed():
    post = posterior(*FLOWS["bend with walls"])
    x = post.sample(8, seed=0)
    expected = [post(point) for point in x]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert list(pool.map(post, x)) == expected
    sent = pickle.loads(pickle.dumps(post))
    sent(x[0]), sent(x)
    assert "_stack" not in vars(sent)


PROGRAM = """
import sys
import gausspost as gp

post = gp.load(sys.argv[1])
assert "numba" not in sys.modules
value = post([0.1, 0.2, 0.3])
from gausspost.density.compiled.jit import compiled_one
print(gp.__file__, compiled_one() is not None, value)
"""


@needs_numba
@pytest.mark.slow
def test_numba_loads_late_and_needs_no_place_to_write(tmp_path):
    post = posterior(BOXED, [ar_map(BOXED)], 16)
    post.save(tmp_path / "post.json")
    package = tmp_path / "gausspost"
    shutil.copytree(Path(gp.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder is wanted stops even a user whom permissions do not.
    blocked = package / "density/compiled" / "__pycache__"
    blocked.touch()

    def fresh_run(home, **more):
        env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
        env |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONPATH": str(tmp_path), **more}
        command = [sys.executable, "-W", "error::UserWarning", "-c", PROGRAM, "post.json"]
        out = subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
        path, is_compiled, value = out.splitlines()[-1].rsplit(maxsplit=2)
        assert Path(path).parent.samefile(package)
        assert float(value) == pytest.approx(post([0.1, 0.2, 0.3]), 1e-13)
        return is_compiled == "True", out

    assert fresh_run(blocked)[0]
    assert not fresh_run(blocked, NUMBA_DISABLE_JIT="1")[0]
    assert "data saved" in fresh_run(tmp_path / "home", NUMBA_DEBUG_CACHE="1")[1]
    assert "data loaded" in fresh_run(tmp_path / "home", NUMBA_DEBUG_CACHE="1")[1]
