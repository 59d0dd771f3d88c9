"""Whatever is in a file, loading gives a right answer or a GaussPostError."""

import contextlib
import copy
import gzip
import json
import random
import warnings

import format_reader
import numpy as np
import pytest
from saved_cases import RECIPES, fitted, points

import gausspost as gp
from gausspost.storage import document

pytestmark = pytest.mark.filterwarnings("error")

STRANGE = [None, True, 0, -1, 1, 4, 10**400, 1e308, -1e308, 5e-324, 1e-200, 1e30, -700.0, 0.5]
STRANGE += [
    "",
    "abc",
    "inf",
    [],
    {},
    [[]],
    [None],
    [None, None],
    [0, 1],
    [[0, 1]],
    {"curve": "abc"},
]


@pytest.fixture
def path(tmp_path):
    fitted("walls").save(tmp_path / "posterior.json")
    return tmp_path / "posterior.json"


def places(value):
    """Every (container, key) in a document."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def mutated(good, rng):
    data = copy.deepcopy(good)
    everywhere = list(places(data))
    holder, key = rng.choice(everywhere)
    action = rng.randrange(6)
    if action == 0:
        del holder[key]
    elif action == 1 and isinstance(holder, list):
        holder.insert(rng.randrange(len(holder)), copy.deepcopy(holder[key]))
    elif action == 2:
        other, other_key = rng.choice(everywhere)
        holder[key] = copy.deepcopy(other[other_key])
    elif action == 3 and isinstance(holder[key], float):
        holder[key] *= rng.choice([-1, 1.01, 10, 1e-3, 1e20])
    else:
        holder[key] = rng.choice(STRANGE)
    return data


def load_or_none(path):
    try:
        return gp.load(path)
    except gp.GaussPostError as error:
        assert path.name in str(error) and "\n" not in str(error)
        return None


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_changed_entries(name, path):
    fitted(name).save(path)
    good, rng, refused = json.loads(path.read_text()), random.Random(0), 0
    for _ in range(250):
        path.write_text(json.dumps(mutated(good, rng)))
        if (loaded := load_or_none(path)) is None:
            refused += 1
        else:
            found = loaded.log_prob(good["self_test"]["points"])
            np.testing.assert_allclose(found, good["self_test"]["log_prob"], 1e-8, 1e-6)
    assert 150 < refused < 250


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_what_passes_the_checks_of_shape_and_value_is_a_density(name, path, monkeypatch):
    monkeypatch.setattr(document, "passes_self_test", lambda *_: True)
    fitted(name).save(path)
    good, rng, x = json.loads(path.read_text()), random.Random(1), points(fitted(name))[::8]
    for _ in range(200):
        path.write_text(json.dumps(mutated(good, rng)))
        if loaded := load_or_none(path):
            assert (loaded.log_prob(x) < np.inf).all()
            with np.errstate(all="ignore"):
                assert loaded.sample(5, seed=0).shape == (5, 5)


def test_changed_bytes(path):
    good, rng = path.read_bytes(), random.Random(2)
    test = json.loads(good)["self_test"]
    for _ in range(300):
        at = rng.randrange(len(good))
        noise = rng.choice([b"", rng.randbytes(1), rng.choice(b'"{}[],:-e9\\').to_bytes()])
        path.write_bytes(good[:at] + noise + good[at + rng.choice([0, 1, 20, len(good)]) :])
        if loaded := load_or_none(path):
            np.testing.assert_allclose(loaded.log_prob(test["points"]), test["log_prob"], atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_saved_by_an_editor(encoding, path):
    text = path.read_text().replace('"label":"above"', '"label":"Ω"').replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    loaded, x = gp.load(path), points(fitted("walls"))
    assert loaded.labels[0] == "Ω"
    assert np.array_equal(loaded.log_prob(x), fitted("walls").log_prob(x))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda good: b" \n", "empty"),
        (lambda good: b"\n<!DOCTYPE html>\n<html>", "web page"),
        (lambda good: b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (lambda good: gzip.compress(good)[:500], "gzip data are damaged"),
        (lambda good: gzip.compress(good + b" " * 40_000_000, 1), "limit of 32 MB"),
        (lambda good: good.replace(b'"code":"', b'"code":"new-'), "later release.*newer"),
        (
            lambda good: good.replace(b'"gausspost ', b'"gausspost 9').replace(b"bend", b"twist"),
            "later release.*twist.*newer",
        ),
        (lambda good: good[:900], "damaged.*not valid JSON"),
        (lambda good: b"1 2.5 0.3\n", "not a saved posterior"),
        (lambda good: b"\x89HDF\r\n\x1a\n", "not a saved posterior"),
        (lambda good: b'{"name": "a package"}', "not a saved posterior"),
        (lambda good: good.replace(b'format":3', b'format":4'), "format 4.*newer"),
        (lambda good: good.replace(b'format":3', b'format":true'), "damaged"),
        (lambda good: good.replace(b"above", b"\xe9"), "again as UTF-8"),
        (lambda good: good.replace(b'"edge":', b'"edge":NaN, "x":'), "NaN is not a number"),
        (lambda good: good.replace(b'"edge":', b'"edge":1, "edge":'), "two entries"),
        (lambda good: good.replace(b'"centre":', b'"centre":7, "x":'), "damaged"),
        (lambda good: good.replace(b"[0.0,1.0]", b"[0.0,2.0]", 1), "do not match the bounds"),
        (lambda good: b'{"a": ' + b"[" * 10**6, "limit of 16 levels"),
        (lambda good: good + b" " * 32_000_000, "limit of 32 MB"),
    ],
)
def test_each_fault_is_named(change, message, path):
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(gp.GaussPostError, match=message):
        gp.load(path)


@pytest.mark.parametrize(
    ("what", "entries"),
    [
        ("parameters", {"parameters": [0] * 501}),
        ("maps", {"maps": [0] * 201}),
        ("components", {"base": {"weights": [0] * 1001}}),
        ("monomials", {"maps": [{"monomials": [0] * 10_001}] * 2}),
        ("one learned parameter", {"derived": [{"inputs": ["a"] * 1001}]}),
        ("all learned parameters", {"derived": [{"inputs": ["a"] * 1000}] * 21}),
        ("name or label", {"parameters": [{"label": "{" * 1001}]}),
    ],
)
def test_limits_come_before_anything_is_built(what, entries, path):
    path.write_text(json.dumps({"gausspost_format": 1, **entries}))
    with pytest.raises(gp.GaussPostError, match=f"{what}, over the limit"):
        gp.load(path)


def test_an_absurd_prior_is_refused_before_scipy_sees_it(path):
    prior = {"dist": "irwinhall", "args": {"n": 1e9}}
    path.write_text(json.dumps({"gausspost_format": 2, "record": {"origin": {"priors": [prior]}}}))
    with pytest.raises(gp.GaussPostError, match="'irwinhall' is over the limit"):
        gp.load(path)


def test_every_number_of_the_density_is_guarded(path):
    good = json.loads(path.read_text())
    held = [at for key in ("maps", "base", "replicas") for at in places(good[key])]
    held = [(holder, key) for holder, key in held if type(holder[key]) is float and holder[key]]
    for holder, key in random.Random(0).sample(held, 100):
        holder[key], kept = holder[key] * 1.00001, holder[key]
        with pytest.raises(gp.GaussPostError, match="damaged"):
            document.from_document(good)
        holder[key] = kept


@pytest.mark.parametrize("name", RECIPES)
def test_only_a_reader_that_applies_every_curve_passes_the_self_test(name, path):
    fitted(name).save(path)
    saved = json.loads(path.read_text())

    def passes():
        found = [format_reader.log_prob(saved, x) for x in saved["self_test"]["points"]]
        return np.allclose(found, saved["self_test"]["log_prob"], 1e-10, 1e-6)

    assert passes()
    for curves in (step.get("curves", []) for step in saved["maps"]):
        for i, curve in enumerate(curves):
            curves[i] = None
            with contextlib.suppress(ValueError, ArithmeticError):  # failing so is failing too
                assert curve is None or not passes(), curve
            curves[i] = curve


def test_the_page_describes_fitted_edges(path):
    z = np.random.default_rng(0).normal(size=(3000, 2))
    with warnings.catch_warnings(action="ignore"):
        gp.fit(z[z.sum(axis=1) < 0.3]).save(path)
    saved = json.loads(path.read_text())
    found = [format_reader.log_prob(saved, x) for x in saved["self_test"]["points"]]
    assert "soft-wall" in path.read_text()
    np.testing.assert_allclose(found, saved["self_test"]["log_prob"], 1e-10, 1e-6)


def test_a_gzipped_file(tmp_path):
    fitted("walls").save(path := tmp_path / "posterior.json.gz")
    assert "gausspost_format" in json.loads(gzip.decompress(path.read_bytes()))
    x = points(fitted("walls"))
    assert np.array_equal(gp.load(path).log_prob(x), fitted("walls").log_prob(x))


def test_control_characters_are_not_passed_on(path):
    text = path.read_text().replace('"label":"above"', r'"label":"\tau_{\rm reio}"')
    path.write_text(text.replace('"recipe":"', r'"recipe":"\u001b[2J'))
    loaded = gp.load(path)
    assert loaded.labels[0] == r"\tau_{\rm reio}" and "\x1b" not in str(loaded.summary())


def test_a_formula_with_no_value_in_much_of_the_posterior_is_refused(path):
    saved = json.loads(path.read_text())
    saved["derived"] = [{"name": "q", "formula": "sqrt(fenced - 1.5)"}]
    at = max(saved["self_test"]["points"], key=lambda x: x[3] if x[3] < 9 else 0)
    index = saved["self_test"]["points"].index(at)
    test = {key: [saved["self_test"][key][index]] for key in ("log_prob", "log_prob_error")}
    saved["self_test"] = test | {"points": [at], "derived": [(at[3] - 1.5) ** 0.5]}
    path.write_text(json.dumps(saved))
    with pytest.raises(gp.GaussPostError, match="'q' has no value"):
        gp.load(path)
