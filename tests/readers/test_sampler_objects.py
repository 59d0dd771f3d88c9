"""Samplers that run here, and what they and anesthetic hand over."""

import numpy as np
import pandas as pd
import pytest
from getdist import MCSamples
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gausspost import GaussPostWarning
from gausspost.priors.prior import FLAT, Prior
from gausspost.readers import read

pytestmark = pytest.mark.filterwarnings("ignore:the chain")
NORMAL = Prior("norm", {"loc": 0.5, "scale": 2})


def run_cobaya(prior, output=None, **settings):
    """The blocks hold one parameter each, which spares Cobaya compiling its rotations."""
    cobaya = pytest.importorskip("cobaya")
    params = {
        "a": {"prior": prior, "proposal": 1},
        "b": {"prior": {"min": -1, "max": 5}, "proposal": 1, "periodic": True},
        "k": 3,
        "c": {"derived": "lambda a, k: a * k"},
    }
    mcmc = {"max_samples": 300, "seed": 1, "learn_every": 10**6, "measure_speeds": False}
    mcmc |= {"blocking": [[1, ["a"]], [1, ["b"]]], **settings}
    info = {"likelihood": {"toy": "lambda a, b, k: -(a**2 + b**2) / 2"}, "params": params}
    return cobaya.run({**info, "sampler": {"mcmc": mcmc}, "output": output, "debug": 40})[1]


@pytest.fixture(scope="module")
def hot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    return folder, run_cobaya({"dist": "norm", "loc": 0.5, "scale": 2}, f"{folder}/", temperature=3)


def test_every_route_from_a_tempered_cobaya_run_agrees(hot, tmp_path):
    anesthetic = pytest.importorskip("anesthetic")
    folder, sampler = hot
    frame = sampler.samples().data
    (tmp_path / "run.1.txt").write_bytes((folder / "1.txt").read_bytes())
    (tmp_path / "run.updated.yaml").write_bytes((folder / "updated.yaml").read_bytes())
    labelled = anesthetic.read_chains(str(tmp_path / "run"))
    labelled.to_csv(tmp_path / "labelled.csv")
    frame.to_csv(tmp_path / "frame.csv")
    log_post = stats.norm(0.5, 2).logpdf(frame.a) - np.log(6) - (frame.a**2 + frame.b**2) / 2
    weights = frame.weight * np.exp(2 / 3 * log_post)
    sources = [folder, folder / "1.txt", sampler, sampler.samples(), sampler.products(), frame]
    sources += [sampler.samples(to_getdist=True), labelled, *tmp_path.glob("*.csv")]
    cases = [(source, None) for source in sources]
    cases += [(folder, "-minuslogpost"), (frame, "-minuslogpost"), (frame, -frame.minuslogpost)]
    for source, given in cases:
        chain = read(source, ["a", "b"], burn=0, log_post=given)
        assert_allclose(chain.log_post, log_post, rtol=1e-5)
        assert_allclose(chain.weights / chain.weights.sum(), weights / weights.sum(), rtol=1e-4)
        assert chain._origin.priors.get("a") == NORMAL or "a" in chain._origin.unknown_priors


def test_cobaya_states_its_model(hot):
    for source in (*hot, hot[1].samples()):
        chain = read(source, names={"a": "alpha"})
        origin = chain._origin
        assert origin.priors == {"alpha": NORMAL, "b": FLAT} and chain.periodic == ["b"]
        assert (origin.format, origin.fixed, origin.formulas) == (
            "cobaya",
            {"k": 3},
            {"c": "alpha * k"},
        )
    assert not read(hot[0], names={"a": "k"})._origin.fixed


def test_priors_lost_on_the_way_to_getdist(hot):
    chain = read(hot[1].samples(to_getdist=True))
    assert chain._origin.priors == {"a": NORMAL, "b": FLAT} and chain._origin.fixed == {"k": 3}
    assert chain.bounds == {"a": (None, None), "b": (-1, 5)}
    chain = read(run_cobaya({"dist": "logistic"}).samples(to_getdist=True))
    assert "a" in chain._origin.unknown_priors and chain.bounds["a"] == (None, None)
    assert not read(run_cobaya({"min": -3, "max": 3}).samples())._origin.unknown_priors


@pytest.mark.parametrize(("new", "bounds"), [((0, 4), (0, 4)), ((-9, 4), (-1, 4))])
def test_a_cobaya_post_run_lies_within_both_priors(hot, new, bounds):
    import cobaya

    add = {"params": {"b": {"prior": dict(zip(("min", "max"), new, strict=True))}}}
    post = {"suffix": "p", "add": add}
    cobaya.run({"output": f"{hot[0]}/", "post": post, "force": True, "debug": 40})
    root = hot[0] / ".post.p"
    samples = MCSamples(str(root))
    samples.readChains([f"{root}.1.txt"])
    for source in (root, samples):
        assert read(source).bounds["b"] == bounds


def transform(u):
    return np.array([0.5 + 2 * stats.norm.ppf(u[0]), 6 * u[1] - 1, 10 ** u[2]])


def log_like(x):
    return -(x[0] ** 2 + x[1] ** 2) / 2


def check_nested(chain, log_z):
    x = chain.samples.T
    assert list(chain.bounds.values()) == [(None, None), (-1, 5), (1, 10)] and chain.independent
    log_prior = stats.norm(0.5, 2).logpdf(x[0]) - np.log(6) + stats.loguniform(1, 10).logpdf(x[2])
    assert_allclose(chain.log_post, log_like(x) + log_prior)
    assert chain._origin.stated_log_z == log_z and not chain._origin.log_post_lacks
    assert np.average(x[0] ** 2, weights=chain.weights) == pytest.approx(0.81, abs=0.25)


def run_dynesty(transform):
    dynesty = pytest.importorskip("dynesty")
    sampler = dynesty.NestedSampler(log_like, transform, 3, 60, rstate=np.random.default_rng(0))
    sampler.run_nested(dlogz=0.5, print_progress=False)
    return sampler


def test_dynesty():
    sampler = run_dynesty(transform)
    for source in (sampler, sampler.results, sampler.results.asdict()):
        check_nested(read(source), sampler.results.logz[-1])
        assert len(read(source)) == len(sampler.results.logl)


def test_a_killed_dynesty_run_is_doubted():
    dynesty = pytest.importorskip("dynesty")
    options = {"bound": "single", "rstate": np.random.default_rng(0)}
    sampler = dynesty.NestedSampler(log_like, lambda u: 10 * u - 5, 2, 300, **options)
    list(zip(range(800), sampler.sample(), strict=False))
    rows = sampler.results
    bare = {"weights": np.exp(rows.logwt), "log_post": rows.logl}
    for source, given in ((sampler, {}), (rows.samples, bare)):
        with pytest.warns(GaussPostWarning, match="short of the peak"):
            read(source, **given)


@pytest.mark.filterwarnings("error::gausspost.GaussPostWarning", "ignore:the chain")
def test_anesthetic_samples_of_a_killed_run_are_doubted():
    anesthetic, dynesty = pytest.importorskip("anesthetic"), pytest.importorskip("dynesty")
    options = {"bound": "single", "rstate": np.random.default_rng(0)}
    sampler = dynesty.NestedSampler(log_like, lambda u: 20 * u - 10, 2, 100, **options)
    sampler.run_nested(print_progress=False)
    rows = sampler.results
    births = np.r_[-np.inf, rows.logl][np.where(rows.samples_it > 1, rows.samples_it, 0)]
    births = np.minimum(births, np.r_[-np.inf, rows.logl[:-1]])
    whole = anesthetic.NestedSamples(rows.samples, logL=rows.logl, logL_birth=births)
    read(whole)
    with pytest.warns(GaussPostWarning, match="short of the peak"):
        read(whole.truncate(250))


def test_dynesty_states_its_periodic_axes():
    dynesty = pytest.importorskip("dynesty")
    options = {"periodic": [1], "bound": "single", "rstate": np.random.default_rng(0)}
    sampler = dynesty.NestedSampler(log_like, transform, 3, 40, **options)
    sampler.run_nested(dlogz=0.5, print_progress=False)
    assert read(sampler).periodic == ["x1"]


def test_nested_runs_are_weighted_by_their_evidence():
    first = run_dynesty(transform).results.asdict()
    second = {**first, **{key: first[key] - 3 for key in ("logl", "logz", "logwt")}}
    with pytest.warns(GaussPostWarning, match="disagree on ln Z"):
        halves = read([first, second]).weights.reshape(2, -1).sum(axis=1)
    assert halves[1] / halves[0] == pytest.approx(np.exp(-3))


def test_zeus():
    zeus = pytest.importorskip("zeus")
    np.random.seed(0)  # noqa: NPY002
    sampler = zeus.EnsembleSampler(8, 2, log_like, verbose=False)
    sampler.run_mcmc(np.random.default_rng(0).normal(size=(8, 2)), 150, progress=False)
    chain = read(sampler, burn=0)
    assert_array_equal(chain.samples[:150], sampler.get_chain()[:, 0])
    assert_allclose(chain.log_post, log_like(chain.samples.T))


def test_a_prior_transform_of_another_shape_is_unknown():
    chain = read(run_dynesty(lambda u: np.array([u[0], u[1] ** 2, u[2] + u[0]])), names=list("abc"))
    assert chain._origin.unknown_priors == ("b", "c") and chain._origin.log_post_is_likelihood
    assert_allclose(chain.log_post, log_like(chain.samples.T))


@pytest.mark.parametrize("form", ["array", "dict", "Prior"])
def test_nautilus(form):
    nautilus = pytest.importorskip("nautilus")
    prior = nautilus.Prior()
    for name, dist in {"a": stats.norm(0.5, 2), "b": (-1, 5), "c": stats.loguniform(1, 10)}.items():
        prior.add_parameter(name, dist)
    functions = {"array": transform, "dict": lambda u: dict(zip("abc", transform(u), strict=True))}
    sampler = nautilus.Sampler(
        functions.get(form, prior),
        log_like if form == "array" else lambda point: log_like([point["a"], point["b"]]),
        n_dim=3,
        n_live=100,
        n_networks=0,
        pass_dict=form != "array",
        seed=0,
    )
    sampler.run(n_eff=300, f_live=0.3)
    check_nested(read(sampler), sampler.log_z)


def test_a_nautilus_dict_with_more_keys_in_another_order():
    nautilus = pytest.importorskip("nautilus")

    def prior(u):
        c, a, b = transform(u[[1, 2, 0]])[[2, 0, 1]]
        return {"mnu": 0.06, "sum": a + b, "a": a, "b": b, "c": c}

    options = {"n_live": 100, "n_networks": 0, "pass_dict": True, "periodic": [2], "seed": 0}
    sampler = nautilus.Sampler(prior, lambda p: log_like([p["a"], p["b"]]), 3, **options)
    sampler.run(n_eff=300, f_live=0.3)
    chain = read(sampler)
    check_nested(chain, sampler.log_z)
    assert (chain.names, chain.periodic, chain._origin.fixed) == (list("abc"), ["b"], {"mnu": 0.06})


def test_ultranest():
    ultranest = pytest.importorskip("ultranest")
    np.random.seed(0)  # noqa: NPY002
    sampler = ultranest.ReactiveNestedSampler(
        list("abc"), log_like, transform, wrapped_params=[False, True, False]
    )
    results = sampler.run(min_num_live_points=64, min_ess=50, frac_remain=0.3, viz_callback=False)
    check_nested(read(results), results["logz"])
    assert read(sampler).periodic == ["b"]


@pytest.mark.filterwarnings("error::gausspost.GaussPostWarning", "ignore:the chain")
@pytest.mark.parametrize("labels", [{"a": r"$\alpha_{1,2}$", "b": "$b$"}, None])
def test_anesthetic_csv(tmp_path, rng, labels):
    anesthetic = pytest.importorskip("anesthetic")
    x = rng.uniform(-3, 3, (400, 2))
    frame = anesthetic.NestedSamples(
        x, columns=["a", "b"], logL=log_like(x.T), logL_birth=-np.inf * np.ones(400), labels=labels
    )
    frame.to_csv(tmp_path / "run.csv")
    (tmp_path / "run.csv").write_text("# a title\n\n" + (tmp_path / "run.csv").read_text())
    chain = read(tmp_path / "run.csv")
    assert chain.names == ["a", "b"] and chain.labels[0] == (r"\alpha_{1,2}" if labels else "a")
    assert_allclose(chain.weights, frame.get_weights())
    assert_array_equal(chain.log_post, pd.Series(frame.logL.to_numpy()))


def test_bilby_priors_have_bilbys_densities():
    bilby = pytest.importorskip("bilby")
    p = bilby.core.prior
    priors = [p.PowerLaw(alpha, 1, 3) for alpha in (-2.5, -1, -0.5, 0, 2)]
    priors += [p.LogUniform(1, 3), p.Normal(1, 2), p.TruncatedNormal(1, 2, 0, 4), p.HalfNormal(2)]
    priors += [p.LogNormal(1, 0.5), p.Exponential(2), p.StudentT(3, 1, 2), p.Logistic(1, 2)]
    priors += [p.Cauchy(1, 2), p.Gamma(2, 3), p.ChiSquared(3), p.Beta(2, 3, 1, 4), p.Cosine()]
    priors = p.PriorDict({f"p{i}": prior for i, prior in enumerate([*priors, p.Sine()])})
    bilby.core.utils.random.seed(0)
    draws = pd.DataFrame(priors.sample(200))
    chain = read(
        bilby.result.Result(search_parameter_keys=list(priors), priors=priors, posterior=draws)
    )
    for name, prior in chain._origin.priors.items():
        log_mass = prior.log_mass(np.array([priors[name].minimum, priors[name].maximum], float))
        x = draws[name].to_numpy()
        assert_allclose(prior.log_pdf(x) - log_mass, priors[name].ln_prob(x), atol=1e-9)
    assert not chain._origin.unknown_priors and not chain._origin.log_post_lacks
    priors["p18"] = p.Sine(0, 3.14)
    narrowed = bilby.result.Result(
        search_parameter_keys=list(priors), priors=priors, posterior=draws
    )
    assert "p18" in read(narrowed)._origin.log_post_lacks
