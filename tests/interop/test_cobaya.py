"""The likelihood class in real Cobaya models and runs."""

import numpy as np
import pytest
from joint.exact import after_measuring, gaussian, normal_prior
from scipy import stats

import gausspost as gp

cobaya = pytest.importorskip("cobaya")

CLASS = "gausspost.interop.cobaya.PosteriorLikelihood"
FLAT = {"prior": {"min": -8, "max": 8}, "ref": {"min": 0, "max": 1}, "proposal": 0.7}
NORMAL = {**FLAT, "prior": {"dist": "norm", "loc": 0, "scale": 1.5}}


class Agnostic(cobaya.theory.Theory):
    """Like CLASS, takes whatever no other component claims, and has defaults for the rest."""

    def get_allow_agnostic(self):
        return True

    def get_can_provide_params(self):
        return ["twice"]

    def calculate(self, state, want_derived=True, **values):
        state["derived"] = {"twice": 2 * values.get("x", 100.0)}


@pytest.fixture
def entry(tmp_path):
    def save(post, **options):
        post.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.json")
        return {"class": CLASS, "file": str(path), **options}

    return save


def log_likes(likelihood, params, point, **blocks):
    model = cobaya.get_model({"likelihood": likelihood, "params": params, **blocks})
    return model.loglikes(point, return_derived=False)


def test_a_run_from_yaml_counts_the_prior_once_and_reads_back(tmp_path, entry):
    post = gaussian("xy", [1, -1], [[0.5, 0.2], [0.2, 0.4]], priors={"x": normal_prior(0, 1.5)})
    (tmp_path / "run.yaml").write_text(f"""
likelihood:
  old:
    class: {CLASS}
    file: {entry(post)["file"]}
params:
  x: {NORMAL}
  y: {FLAT}
sampler:
  mcmc: {{max_samples: 2500, Rminus1_stop: 1.0e-9, seed: 1, measure_speeds: false}}
output: {tmp_path / "chain"}
""")
    cobaya.run(str(tmp_path / "run.yaml"), no_mpi=True)
    chain = gp.read(tmp_path / "chain", burn=0.05)
    # Counting the prior twice would put the mean of x at 0.82.
    np.testing.assert_allclose(np.average(chain.samples, 0, chain.weights), [1, -1], atol=0.09)
    assert np.ptp(chain.log_post - post(chain.samples)) < 1e-4


def test_the_theory_keeps_its_parameter_through_a_run(entry):
    info = {
        "theory": {"code": Agnostic},
        "likelihood": {"a": entry(gaussian("x", 0, 1)), "b": entry(gaussian(["twice"], 2, 4))},
        "params": {"x": FLAT, "twice": None},
        "sampler": {"mcmc": {"max_samples": 800, "Rminus1_stop": 1e-9, "seed": 1}},
    }
    rows = cobaya.run(info, no_mpi=True)[1].products()["sample"]
    np.testing.assert_allclose(rows["twice"], 2 * rows["x"])
    assert np.average(rows["x"], weights=rows["weight"]) == pytest.approx(0.5, abs=0.15)


def test_marginal_rename_fixed_and_computed_parameters(entry):
    post = gaussian(["a", "b", "c"], [0, 1, 2], np.eye(3))
    likelihood = {"old": entry(post, marginal=["a", "c"], rename={"a": "square"})}
    params = {"x": {**FLAT, "drop": True}, "square": {"value": "lambda x: x**2"}, "c": 1.5}
    (found,) = log_likes(likelihood, params, {"x": 0.5})
    assert found == pytest.approx(stats.norm.logpdf([0.25, -0.5]).sum())


@pytest.mark.parametrize(
    ("declared", "option", "divided"),
    [(NORMAL, None, True), (FLAT, None, False), (NORMAL, False, False), (FLAT, True, True)],
)
def test_when_the_old_prior_is_divided_out(entry, declared, option, divided):
    post = after_measuring(1, 0.8, 0, 1.5, priors={"x": normal_prior(0, 1.5)})
    (found,) = log_likes({"old": entry(post, divide_prior=option)}, {"x": declared}, {"x": 0.3})
    assert found == pytest.approx(post([0.3]) - divided * stats.norm.logpdf(0.3, 0, 1.5))


def test_replacing_a_different_prior_is_warned_of(entry):
    post = gaussian("x", 0, 1, priors={"x": normal_prior(1, 3)})
    with pytest.warns(gp.GaussPostWarning, match="replaces norm"):
        log_likes({"old": entry(post)}, {"x": NORMAL}, {"x": 0.3})


def test_outside_the_files_bounds(entry):
    post = gaussian("x", 0, 1, bounds={"x": (0, None)})
    assert log_likes({"old": entry(post)}, {"x": FLAT}, {"x": -1})[0] == -np.inf


def test_a_missing_file_or_parameter_stops_the_run(entry):
    with pytest.raises(gp.GaussPostError, match="needs file"):
        log_likes({"old": {"class": CLASS}}, {"x": FLAT}, {"x": 0})
    with pytest.raises(cobaya.log.LoggedError, match="y"):
        log_likes({"old": entry(gaussian("xy", [0, 0], np.eye(2)))}, {"x": FLAT}, {"x": 0})


@pytest.mark.filterwarnings("ignore::gausspost.ApproximationWarning")
def test_it_computes_a_derived_lambda_parameter_itself(entry):
    params = {"x": FLAT, "twice": {"derived": True}, "s": {"derived": "lambda x, twice: x + twice"}}
    theory = {"agnostic": Agnostic}
    fitted = entry(gaussian("s", 1, 4))
    renamed = entry(gaussian("t", 1, 4), rename={"t": "3 * x"})
    derived = entry(gaussian("ab", [0, 1], 2 * np.eye(2)).derive({"s": "a + b"}), marginal=["s"])
    found = log_likes({"a": fitted, "b": renamed, "c": derived}, params, [0.7], theory=theory)
    assert found == pytest.approx(np.full(3, stats.norm(1, 2).logpdf(2.1)), abs=0.02)


def test_a_dropped_parameter_is_seen_and_its_prior_counts_once(entry):
    post = after_measuring(1, 0.8, 0, 1.5, priors={"x": normal_prior(0, 1.5)})
    params = {"x": {**NORMAL, "drop": True}, "square": "lambda x: x**2"}
    model = cobaya.get_model({"likelihood": {"old": entry(post)}, "params": params})
    # The square is the same at both, so Cobaya's cache would repeat the first value.
    first, second = (model.loglike([x], return_derived=False) for x in (0.5, -0.5))
    assert first - second == pytest.approx(np.diff(stats.norm(1, 0.8).logpdf([-0.5, 0.5]))[0])
