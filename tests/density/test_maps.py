"""Every map against finite differences, and the paper's formulas written out again."""

import json

import numpy as np
import pytest
from map_table import MAPS, points_inside
from scipy import stats

import gausspost as gp
from gausspost.density.flow import Flow
from gausspost.density.maps import ArcsinhBoxCox, BoxCox, FamilyCurve, Unbox
from gausspost.density.maps.quantile_map import QuantileMap

each_map = pytest.mark.parametrize(("step", "box"), MAPS.values(), ids=MAPS)


def central(function, at, step=1e-5):
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in step * unit(at)])


def unit(at):
    return np.eye(len(at)).reshape(len(at), len(at), *[1] * (at.ndim - 1))


@each_map
def test_inverse_undoes_forward(step, box):
    x = points_inside(box)
    np.testing.assert_allclose(step.inverse(step.forward(x)[0]), x, atol=1e-7)


@each_map
def test_log_jacobian(step, box):
    x = points_inside(box)
    jacobians = central(lambda x: step.forward(x)[0], x, 1e-6).T
    np.testing.assert_allclose(step.forward(x)[1], np.log(np.linalg.det(jacobians)), atol=2e-5)


@each_map
def test_derivatives(step, box):
    x, rng = points_inside(box), np.random.default_rng(1)
    slopes, weights = rng.normal(size=x.shape), rng.random(x.shape[1])

    def scalar(step, x):
        y, log_jacobian = step.forward(x)
        return (slopes * y).sum(axis=0) + weights * log_jacobian

    y, log_jacobian, pull = step.linearise(x)
    np.testing.assert_allclose(y, step.forward(x)[0], atol=1e-12)
    np.testing.assert_allclose(log_jacobian, step.forward(x)[1], atol=1e-12)
    by_x, by_params = pull(slopes, weights, True)
    np.testing.assert_allclose(by_x, central(lambda x: scalar(step, x), x), rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(pull(slopes, weights, False)[1], by_params.sum(axis=1), atol=1e-9)
    if len(step.params):
        expected = central(lambda params: scalar(step.with_params(params), x), step.params)
        np.testing.assert_allclose(by_params, expected, rtol=1e-4, atol=1e-4)
        expected = central(lambda params: step.with_params(params).penalty()[0], step.params)
        np.testing.assert_allclose(step.penalty()[1], expected, atol=1e-7)


@each_map
def test_plain_data_gives_the_same_map(step, box):
    x = points_inside(box)
    again = type(step).from_data(json.loads(json.dumps(step.to_data(), allow_nan=False)), 2)
    for found, expected in zip(again.forward(x), step.forward(x), strict=True):
        np.testing.assert_array_equal(found, expected)


@each_map
def test_finite_on_the_bounds_and_far_out(step, box):
    ends = np.clip(box, -1e6, 1e6)
    corners = np.array(np.meshgrid(*ends)).reshape(2, -1)
    assert all(np.isfinite(part).all() for part in step.forward(corners))


@pytest.mark.parametrize("power", [-1.0, -1e-12, 0.0, 1e-9, 0.4, 1.0, 4.0])
@pytest.mark.parametrize("t", [-0.7, -1e-7, 0.0, 1e-7, 0.5])
def test_abc_is_the_papers_map(power, t):
    shift, x = 3.0, np.linspace(-2, 2.5, 31)
    expected = shift * stats.boxcox(1 + x / shift, power)
    if t:
        expected = (np.sinh if t > 0 else np.arcsinh)(t * expected) / t
    params = np.log((shift + 2.5) / (shift - 2)), (power - 1) / shift, t * abs(t)
    np.testing.assert_allclose(ArcsinhBoxCox(params, -2, 2.5).transform(x)[0], expected, 2e-6, 1e-9)


def test_a_wide_triangular_map_is_inverted_and_differentiated():
    """It is inverted in blocks, and only some of its scales vary."""
    rng, d = np.random.default_rng(0), 19
    x = rng.normal(size=(4000, d)) @ (np.eye(d) + 0.2 * rng.normal(size=(d, d)))
    x[:, 3] += x[:, 15] ** 2
    x[:, 7] *= np.exp(0.5 * x[:, 1])
    x[:, 11] = abs(x[:, 11])
    post = gp.fit(x, bounds={"x11": (0, None)}, model=["bend"])._density
    step, y = post.flow.maps[-1], Flow(post.flow.maps[:-1], post.flow.base).forward(x[:5].T)[0]
    assert 1 < len(step._varying) < d
    np.testing.assert_allclose(step.inverse(step.forward(y)[0]), y, atol=1e-10)
    slopes, weights = rng.normal(size=y.shape), rng.random(5)

    def scalar(step, y):
        z, log_jacobian = step.forward(y)
        return (slopes * z).sum(axis=0) + weights * log_jacobian

    pull = step.linearise(y)[2]
    expected = central(lambda params: scalar(step.with_params(params), y), step.params)
    np.testing.assert_allclose(pull(slopes, weights, True)[1], expected, 1e-4, 1e-5)
    np.testing.assert_allclose(pull(slopes, weights, False)[1], expected.sum(axis=1), 1e-4, 1e-5)
    by_y = central(lambda y: scalar(step, y), y)
    np.testing.assert_allclose(pull(slopes, weights, False)[0], by_y, 1e-4, 1e-5)


def test_power_maps_continue_as_straight_lines():
    curve = FamilyCurve(BoxCox((2.0, -0.6), -2, 2.5))
    y, log_slope = curve.forward(np.array([-1e4, -2 - 1e-9, -2 + 1e-9]))
    assert log_slope == pytest.approx(log_slope[2], abs=1e-8)
    assert y[0] == pytest.approx(y[2] - np.exp(log_slope[2]) * (1e4 - 2))


@pytest.mark.parametrize(
    ("curve", "density"),
    [
        (Unbox((1.0, 4.0)), stats.uniform(1, 3)),
        (Unbox((1.0, np.inf), 2.0), stats.halfnorm(1, 2)),
    ],
)
def test_unboxing_gaussianises(curve, density):
    shares = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])
    np.testing.assert_allclose(
        curve.forward(density.ppf(shares))[0], stats.norm.ppf(shares), atol=1e-8
    )


@pytest.mark.parametrize("cut", [(-1, 2), (45, 46), (-60, -59.5), (50, np.inf), (-np.inf, -3)])
def test_recut_keeps_shares_however_far_out_the_walls_are(cut):
    shares = np.linspace(0.01, 0.99, 9)
    source, target = stats.truncnorm(*cut), stats.truncnorm(*np.where(np.isinf(cut), cut, (-2, 2)))
    e, truncation = source.ppf(shares), np.repeat(np.array(cut, dtype=float)[:, None], 9, axis=1)
    found = QuantileMap(e, *truncation, 2.0)
    np.testing.assert_allclose(found.value, target.ppf(shares), atol=1e-8)
    expected = source.logpdf(e) - target.logpdf(found.value)
    np.testing.assert_allclose(found.log_slope, expected, atol=1e-8)
    np.testing.assert_allclose(QuantileMap.invert(found.value, *truncation, 2.0), e, atol=1e-8)
