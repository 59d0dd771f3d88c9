import json
import os
import stat
import subprocess
import sys
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from statistics import StatisticsError

import format_reader
import numpy as np
import pytest
from saved_cases import RECIPES, chain, fitted, points
from scipy import stats

import gausspost as gp
from gausspost.density.maps import FAMILIES, MAPS
from gausspost.density.record import Record
from gausspost.notes import info
from gausspost.priors.prior import USUAL_PRIORS, Prior
from gausspost.samples.origin import Origin
from gausspost.storage import limits

pytestmark = pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")

FORMAT_PAGE = Path(__file__).parents[2] / "docs" / "format.md"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "posterior.json"


def saved(posterior, path):
    posterior.save(path)
    return json.loads(path.read_text("utf-8"))


def recorded(post, record):
    return gp.Posterior(replace(post._density, record=record))


def with_record(**changes):
    return recorded(fitted("gaussian"), Record(**changes))


@pytest.mark.parametrize("name", RECIPES)
def test_densities_come_back_bit_for_bit(name, path):
    posterior = fitted(name)
    posterior.save(path)
    text, loaded, x = path.read_bytes(), gp.load(path), points(posterior)
    assert np.array_equal(loaded.log_prob(x), posterior.log_prob(x))
    assert [loaded(point) for point in x[::10]] == [posterior(point) for point in x[::10]]
    assert np.array_equal(loaded.grad_log_prob(x), posterior.grad_log_prob(x))
    assert np.array_equal(loaded.sample(50, seed=3), posterior.sample(50, seed=3))
    assert (loaded.bounds, loaded.periodic) == (posterior.bounds, ["angle"])
    loaded.save(path)
    assert path.read_bytes() == text


def test_exact_marginals_and_conditionals_can_be_saved(path):
    posterior = fitted("box-cox")
    for part in posterior.marginal(["angle", "above"]), posterior.condition({"fenced": 1.0}):
        part.save(path)
        x = part.sample(20, seed=0)
        assert np.array_equal(gp.load(path).log_prob(x), part.log_prob(x))


@pytest.mark.parametrize("name", RECIPES)
def test_the_documented_formulas_give_the_density(name, path):
    data, x = saved(fitted(name), path), points(fitted(name))
    expected = fitted(name).log_prob(x)
    found = np.full(len(x), np.nan)
    for row, point in enumerate(x.tolist()):
        # The plain reader has no ln Φ, so it stops far out, where Φ underflows.
        with suppress(ZeroDivisionError, StatisticsError):
            found[row] = format_reader.log_prob(data, point)
    reached = ~np.isnan(found)
    assert reached[:150].all() and reached[-4:].all() and reached.mean() > 0.7
    np.testing.assert_allclose(found[reached], expected[reached], rtol=1e-6, atol=1e-6)


def test_the_cases_hold_every_kind_of_map(path):
    maps = [step for name in RECIPES for step in saved(fitted(name), path)["maps"]]
    curves = [curve for step in maps for curve in step.get("curves", ()) if curve]
    built_in = {name for name, kind in FAMILIES.items() if kind.__module__.startswith("gausspost.")}
    assert {step["map"] for step in maps} == set(MAPS)
    assert {curve["curve"] for curve in curves} == built_in | {"scale", "wrap", "fence", "unbox"}
    assert {tuple(curve.get("pins", ())) for curve in curves} == {(), (0,), (1,), (0, 1)}
    assert any(step.get("monomials") for step in maps)
    assert {curve["params"][2] > 0 for curve in curves if curve["curve"] == "abc"} == {True, False}
    sides = {
        tuple(end is None for end in bound) for step in maps for bound in step.get("walls", ())
    }
    assert len(sides) == 4


def test_the_page_names_every_field_and_limit():
    page = FORMAT_PAGE.read_text("utf-8")
    names = [f.name for f in fields(Record) if f.name != "origin"]
    names += [f"origin.{field.name}" for field in fields(Origin)]
    assert [name for name in names if f"`{name}`" not in page] == []
    for what, most in limits.LIMITS.items():
        row = next(line for line in page.splitlines() if line.startswith(f"| {what}"))
        assert f"| {most}" in row.replace(",", "")


def test_the_whole_record_comes_back(path):
    priors = {
        "above": Prior("truncnorm", {"a": 0.0, "b": np.inf, "scale": np.float64(2)}),
        "boxed": Prior("uniform"),
        "other": Prior("gumbel_r", {"loc": 1}),
    }
    origin = Origin("run", "cobaya", ("above", "other"), priors, ("x /2/y",), "why", "what", -8.5)
    origin = replace(origin, aliases={"section--above": "above"})
    notes = (gp.Note("sharp-edge", "a", ["boxed"]),)
    record = Record(origin, ("fenced",), 10, 2.5, "words", 0.0, np.inf, False, -0.1, True, notes)
    recorded(fitted("gaussian"), record).save(path)
    assert gp.load(path)._density.record == record
    (note,) = gp.load(path)._density.record.notes
    assert (note.code, note.about) == ("sharp-edge", ("boxed",))


def test_odd_names_and_labels_stay_text(path):
    names = ["=1+1", 'a "b" [0, 1]', "Ω_m", "$x\\\n{", "\udce9"]
    labels = [r"\Omega_{\rm m}", "]" * 40, "σ₈", "[" * 40, "null"]
    gp.fit(gp.Chain(chain().samples, names=names, labels=labels), model="gaussian").save(path)
    assert (gp.load(path).names, gp.load(path).labels) == (names, labels)
    assert "Ω_m" in path.read_text("utf-8")


def test_no_folder_is_recorded(path, tmp_path):
    origin = Origin(source=str(tmp_path / "run"), other_priors=(f"load('{tmp_path}/prior.txt')",))
    data = saved(with_record(origin=origin, notes=(info(f"cut {tmp_path}/run_1.txt short"),)), path)
    assert data["record"] == {
        "origin": {"source": "run", "other_priors": ["load('prior.txt')"]},
        "notes": ["cut run_1.txt short"],
    }


def test_the_usual_priors_are_those_of_scipy():
    for name, shapes in USUAL_PRIORS.items():
        assert isinstance(getattr(stats, name), stats.rv_continuous)
        assert (getattr(stats, name).shapes or "") == shapes


@pytest.mark.parametrize(
    "prior",
    [
        {"dist": "describe"},
        {"dist": "poisson", "args": {"mu": 1}},
        {"dist": "rv_continuous"},
        {"dist": "__class__"},
        {"dist": "norm", "args": {"loc": "1"}},
        {"dist": "norm", "args": {"loc": "nan"}},
        {"dist": "norm", "args": {"mean": 1}},
        {"dist": "norm", "args": {"scale": 0}},
        {"dist": "beta", "args": {"a": 1}},
        {"args": {}},
    ],
)
def test_a_prior_is_a_continuous_distribution_with_numbers(prior, path):
    data = saved(fitted("gaussian"), path)
    data["record"] = {"origin": {"priors": {"above": prior}}}
    path.write_text(json.dumps(data))
    with pytest.raises(gp.GaussPostError, match="damaged"):
        gp.load(path)


def test_a_prior_with_numpy_numbers_is_saved(path):
    x, (mean, width) = np.random.default_rng(0).normal(size=(500, 1)), np.array([0.5, 3.0])
    gp.fit(x, names=["a"], model="gaussian").with_prior({"a": stats.norm(mean, width)}).save(path)
    assert "norm" in str(gp.load(path).prior)


def test_a_prior_that_cannot_be_loaded_is_saved_in_words(path):
    with_record(origin=Origin(priors={"above": Prior("poisson", {"mu": 2})})).save(path)
    origin = gp.load(path)._density.record.origin
    assert (origin.priors, origin.other_priors) == ({}, ("above: poisson {'mu': 2}",))


def test_a_users_family_must_be_imported_and_unchanged(path, monkeypatch):
    monkeypatch.setitem(FAMILIES, "tilt", None)  # so that it is forgotten afterwards

    def define(strength):
        class Tilt(gp.Family):
            name, identity = "tilt", (0.0,)

            def transform(self, x):
                a = strength * np.tanh(self.params[0])
                return x + a * np.hypot(1, x), np.log1p(a * x / np.hypot(1, x))

        return Tilt

    posterior = gp.fit(chain(), ["fenced"], model=define(0.9))
    posterior.save(path)
    assert gp.load(path)([1.0]) == posterior([1.0])
    define(0.5)
    with pytest.raises(gp.GaussPostError, match="same definition of the family 'tilt'"):
        gp.load(path)
    del FAMILIES["tilt"]
    with pytest.raises(gp.GaussPostError, match="import the module") as error:
        gp.load(path)
    assert "damaged" not in str(error.value)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gp.GaussPostError, match="no space left"):
        fitted("gaussian").save(path)
    monkeypatch.setitem(limits.LIMITS, "parameters", 4)
    with pytest.raises(gp.GaussPostError, match="not written.*over the limit of 4"):
        fitted("gaussian").save(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_permissions_and_links_are_as_for_any_file(path, tmp_path):
    (tmp_path / "plain").touch()
    fitted("gaussian").save(path)
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(0o640)
    (tmp_path / "link").symlink_to(path)
    fitted("box-cox").save(tmp_path / "link")
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert "box-cox" in path.read_text()


def test_bad_paths_are_explained(tmp_path):
    for bad, cause in [(tmp_path / "no" / "a", "no folder"), (tmp_path, "a folder"), (3, "path")]:
        with pytest.raises(gp.GaussPostError, match=cause):
            fitted("gaussian").save(bad)
    for bad, cause in [(tmp_path / "a", "no such file"), (tmp_path, "directory"), (None, "path")]:
        with pytest.raises(gp.GaussPostError, match=cause):
            gp.load(bad)


def test_loading_imports_only_numpy_and_scipy_special(path):
    record = Record(Origin(priors={"above": Prior("norm", {"loc": 0, "scale": 1})}))
    recorded(fitted("walls"), record).save(path)
    script = f"""
import sys, scipy.special
before = set(sys.modules)
import gausspost
posterior = gausspost.load({str(path)!r})
assert sys.modules.setdefault("numba", None) is None  # from here on, as if it were not installed
posterior.log_prob([1, 0, 0.5, 1, 0.1])
ours = {{"gausspost", "numba", *sys.stdlib_module_names}}
print([name for name in set(sys.modules) - before if name.split(".")[0] not in ours])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"


def test_one_pass_in_seven_dimensions_takes_6_kb_and_its_replicas_10(chains, path):
    chain = gp.read(chains / "planck-omegak", burn=0.3)
    gp.fit(chain, chain.names[:7], derived=[], model="abc").save(path)
    document = json.loads(path.read_text())
    del document["replicas"]
    assert len(json.dumps(document, separators=(",", ":"))) <= 6000
    assert path.stat().st_size <= 16_000
