import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from built import posterior_of
from getdist import MCSamples, plots
from matplotlib.path import Path
from scipy import stats

import gausspost as gp
from gausspost.density.flow import Flow
from gausspost.density.maps import Linear
from gausspost.density.mixture import Mixture
from gausspost.interop.getdist import chain_to_mcsamples
from gausspost.marginals import Marginals
from gausspost.samples.chain import selected

pytestmark = pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")

A, B, C = np.random.default_rng(0).standard_normal((3, 2500))
U = stats.norm.cdf(B)
BOXED = {"x0": (0, None), "x1": (0, 1)}
SHAPES = {
    "one pass": ([np.exp(0.5 * A), A + B, C], {"model": "abc"}),
    "two passes": ([np.exp(0.5 * A), np.exp(0.3 * (A + B)), C + A], {"model": "abc", "passes": 2}),
    "thin banana": ([A, A**2 + 0.1 * B, C], {"model": ["bend"]}),
    "thin ridge": ([A, A + 0.003 * B, C + A**2], {"model": ["bend"]}),
    "heavy tails": ([np.exp(1.5 * A), np.sinh(1.5 * B), C + B**2], {"model": ["abc", "bend"]}),
    "two modes": ([A + 8 * (C > 0.5), B + A**2, C], {"model": ["bend", ("mixture", 2)]}),
    "walls": ([abs(A), U, C + A**2], {"model": ["bend"], "bounds": BOXED}),
    "unboxed": ([abs(A), U**1.2, C], {"model": "abc", "bounds": BOXED}),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def truncated():
    chain = gp.Chain(
        np.c_[abs(A), 10 + 3 * B, C],
        names=["r", "h", "tau"],
        labels=["r", "H_0", r"\tau"],
        bounds={"r": (0, None)},
    )
    return chain, gp.fit(chain, model="gaussian")


def share_inside(path, points):
    inside = np.zeros(len(points), dtype=bool)
    for ring in path.to_polygons():
        near = ((ring.min(axis=0) <= points) & (points <= ring.max(axis=0))).all(axis=1)
        inside[near] ^= Path(ring).contains_points(points[near])
    return inside.mean()


@pytest.mark.parametrize("shape", SHAPES)
def test_drawn_contours_enclose_their_mass(shape):
    columns, options = SHAPES[shape]
    post = gp.fit(np.transpose(columns), burn=0, **options)
    plotter = plots.get_single_plotter()
    plotter.plot_2d(post.to_getdist(), "x1", "x0", filled=True)
    axes, points = plotter.get_axes(), post.sample(100_000, 1)[:, [1, 0]]
    ring, core = axes.collections[0].get_paths()
    ring.should_simplify = core.should_simplify = False
    inner = share_inside(core, points)
    assert inner == pytest.approx(0.68, abs=0.005)
    assert inner + share_inside(ring, points) == pytest.approx(0.95, abs=0.005)
    if "thin" not in shape:  # a ridge as thin as a cell breaks into pieces too small to see
        assert len(core.to_polygons()) <= 2  # noise would leave islands


def test_a_smoothed_marginal_matches_the_closed_form():
    """The linear map hides from the marginals that this is a plain mixture."""
    weights, means = np.array([0.6, 0.4]), np.array([[0, 0, 0], [3.0, 1, 0]])
    covariances = np.array([np.eye(3) + 0.8, np.diag([0.3, 2, 1])])
    base = Mixture.from_covariances(weights, means, covariances, np.tile([-np.inf, np.inf], (3, 1)))
    flow = Flow((Linear(np.eye(3)),), base)
    root = posterior_of(flow, dict.fromkeys("abc", (None, None)), "abc").to_getdist()
    parts = list(zip(weights, means, covariances, strict=True))

    line = root.density1D("a")
    truth = sum(w * stats.norm.pdf(line.x, m[0], c[0, 0] ** 0.5) for w, m, c in parts)
    np.testing.assert_allclose(line.P, truth, atol=0.01 * truth.max())
    plane = root.density2D(["b", "a"])
    points = np.stack(np.meshgrid(plane.x, plane.y)[::-1], axis=-1)
    truth = sum(w * stats.multivariate_normal.pdf(points, m[:2], c[:2, :2]) for w, m, c in parts)
    misplaced = plane.integrate(np.abs(plane.P - truth)) / 2
    assert misplaced < 0.015


def test_smoothing_keeps_the_height_at_walls():
    rng = np.random.default_rng(0)
    draws = np.array([rng.exponential(size=2**18), rng.random(2**18)])
    marginals = Marginals(draws, np.array([[0, np.inf], [0, 1]]))
    assert marginals.grid(0).density[0] == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(marginals.grid(0, 1).density[0], 1, atol=0.08)


@pytest.mark.parametrize("first", [True, False])
def test_a_triangle_beside_samples_has_labels_and_walls(truncated, first):
    chain, post = truncated
    samples = MCSamples(
        samples=chain.samples.copy(), names=chain.names, labels=chain.labels, ranges=chain.bounds
    )
    roots = [post.to_getdist("fit"), samples][:: 1 if first else -1]
    plotter = plots.get_subplot_plotter()
    plotter.triangle_plot(roots, ["r", "h"], filled=first)
    corner = plotter.subplots[1, 0]
    assert (corner.get_xlabel(), corner.get_ylabel()) == ("$r$", "$H_0$")
    assert corner.get_xlim()[0] == 0
    assert "fit" in [text.get_text() for text in plotter.legend.get_texts()]
    x, height = plotter.subplots[0, 0].lines[0 if first else 1].get_data()
    np.testing.assert_allclose(height, np.exp(-0.5 * x**2), atol=0.05)


def test_a_spike_on_a_wall_does_not_flatten_the_curve():
    x = stats.truncnorm.rvs(-1.3, 1.3, size=(4000, 1), random_state=0)
    plotter = plots.get_single_plotter()
    plotter.plot_1d(gp.fit(x, model="abc", bounds={"x0": (-1.3, 1.3)}).to_getdist(), "x0")
    assert np.interp(0, *plotter.get_axes().lines[0].get_data()) > 0.7


def test_the_plotter_sets_the_levels_and_cannot_spoil_the_next_plot(truncated):
    root = pickle.loads(pickle.dumps(truncated[1].to_getdist()))
    for masses in ([0.68, 0.95], [0.5, 0.9]):
        plotter = plots.get_single_plotter(analysis_settings={"contours": masses})
        plotter.plot_2d(root, "h", "tau")
        levels = plotter.get_axes().collections[0].levels[::-1]
        peak = root.density2D(["h", "tau"]).P.max()
        np.testing.assert_allclose(levels / peak, 1 - np.array(masses), atol=0.003)
        plots.get_single_plotter().plot_1d(root, "h")
        assert root.density1D("h").norm_integral() == pytest.approx(1, abs=1e-3)


def test_a_parameter_that_one_root_lacks_is_left_out(truncated):
    chain, post = truncated
    figure = gp.plot([post.marginal(["h"]), post, selected(chain, ["r", "h"])])
    assert sorted(len(axes.lines) for axes in figure.axes if axes.lines) == [1, 2, 3]
    with pytest.raises(gp.GaussPostError, match="unknown parameter 'H'"):
        post.plot(params=["H"])
    with pytest.raises(gp.GaussPostError, match="one label for each"):
        post.plot(labels=["a", "b"])


@pytest.mark.parametrize(
    "names",
    [["x[0, 1]", "a_b_c", "50% of $5"], ["=Ω m", "z*", "what? #1"], ["$a$ & $b", "_{", "p0"]],
)
def test_odd_names_are_drawn_as_they_are(names):
    chain = gp.Chain(np.c_[abs(A), B, C], names=names, bounds={names[0]: (0, None)})
    post = gp.fit(chain, model="gaussian")
    figure = gp.plot([post, chain], labels=["_fit $", r"$\nonsense$ 5%"])
    figure.canvas.draw()
    shown = {axes.get_xlabel().replace(r"\$", "$") for axes in figure.axes}
    assert shown - {""} == set(names)
    samples = post.to_mcsamples(100, 0)
    assert samples.getParamNames().list() == names
    assert samples.ranges.getLower(names[0]) == 0
    assert samples.mean(names[1]) == pytest.approx(post.sample(100, 0)[:, 1].mean())


def test_labels_that_are_not_sound_math_are_drawn_as_text():
    labels = [r"$\alpha$ [km]", r"\frac{1", "5%_a_b"]
    post = gp.fit(gp.Chain(np.c_[A, B, C], labels=labels), model="gaussian")
    figure = post.plot()
    figure.canvas.draw()
    drawn = {axes.get_xlabel() for axes in figure.axes} - {""}
    assert drawn == {r"$\alpha\mathrm{\ [km]}$", *labels[1:]}


def test_mcsamples_carry_the_draws_and_what_is_known_of_them(truncated, capsys):
    post = truncated[1]
    samples = post.to_mcsamples(500, seed=2, label="mine")
    np.testing.assert_array_equal(samples.samples, post.sample(500, 2))
    np.testing.assert_allclose(samples.loglikes, -post.log_prob(samples.samples))
    assert [p.label for p in samples.paramNames.names] == post.labels
    assert samples.getLabel() == "mine"
    assert "<" in samples.getInlineLatex("r", limit=2)
    assert capsys.readouterr().out == ""


def test_a_chain_keeps_its_weights_and_flags():
    chain = gp.Chain(np.c_[U, A], C**2, bounds={"x0": (0, 1)}, periodic=["x0"], derived=["x1"])
    samples = chain_to_mcsamples(chain)
    np.testing.assert_allclose(samples.getMeans(), np.average(chain.samples, 0, C**2))
    assert samples.ranges.periodic == {"x0"}
    assert samples.paramNames.getDerivedNames() == ["x1"]
