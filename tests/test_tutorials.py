"""Run each tutorial as a user would, and judge the numbers that it prints."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jupytext
import pytest
from matplotlib.image import imread

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[1] / "tutorials"
TUTORIALS = sorted(path.stem for path in FOLDER.glob("*.py"))
NUMBER = r"-?\d+\.\d+"


def run(name, folder, warnings=0, **environment):
    """What a tutorial prints, once it has left its picture and only the warnings it announces."""
    done = subprocess.run(
        [sys.executable, FOLDER / f"{name}.py"],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"} | environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Warning: ") == warnings, done.stderr
    assert imread(folder / f"{name}.png")[..., :3].std() > 0.05, "the picture is blank"
    return done.stdout


def row(output, label):
    """The numbers in the one table row that has this label."""
    (cells,) = re.findall(rf"^{re.escape(label)}((?: +{NUMBER})+)", output, re.MULTILINE)
    return [float(cell) for cell in cells.split()]


def assert_moments_agree(output, names, within):
    """Means and standard deviations match the truth, to a fraction of its standard deviation."""
    for name in names:
        mean, true_mean = row(output, f"{name} mean")
        std, true_std = row(output, f"{name} std")
        assert mean == pytest.approx(true_mean, abs=within * true_std), name
        assert std == pytest.approx(true_std, rel=within), name


def test_contours(tmp_path):
    output = run("1_contours", tmp_path, warnings=2)
    assert_moments_agree(output, ["omegam", "sigma8", "mnu"], within=0.05)
    limit, true_limit = row(output, "mnu 95% limit")
    assert limit == pytest.approx(true_limit, rel=0.03)
    assert re.findall(r"^Cross-contour test (\w+)", output, re.MULTILINE) == ["passed", "FAILED"]


def test_prior_for_emcee(tmp_path):
    output = run("2_prior_for_emcee", tmp_path)
    # Each run has some 2,000 effective samples, so their means differ by 0.03σ by chance.
    assert_moments_agree(output, ["omegam", "w", "hrd"], within=0.12)


def test_model_comparison(tmp_path):
    output = run("3_model_comparison", tmp_path)
    largest_errors = {"ln Z, LCDM": 0.02, "ln Z, wCDM": 0.02}
    for source in ("emcee", "ArviZ"):
        largest_errors |= {
            f"ln B, evidences, {source}": 0.03,
            f"ln B, Savage-Dickey, {source}": 0.1,
        }
    for label, largest in largest_errors.items():
        found, error, truth = row(output, label)
        assert error < largest, label
        assert found == pytest.approx(truth, abs=4 * error), label


def test_the_paper(tmp_path):
    output = run("4_the_paper", tmp_path, warnings=1)
    fits = ["Box-Cox", "KDE", "one pass", "two passes", "refining"]
    lost = {name: row(output, name)[2] for name in fits}
    assert abs(lost["Box-Cox"]) < 0.003 < lost["KDE"]
    assert re.search(r"^Box-Cox .* passed\nKDE .* failed$", output, re.MULTILINE)
    assert 0 < lost["two passes"] < lost["one pass"] / 2
    assert abs(lost["refining"]) < 0.015
    for method in ("regression", "reciprocal"):
        log_z, error, _ = row(output, method)
        assert error < 0.01
        assert log_z == pytest.approx(5, abs=4 * error)


def test_publish_for_cobaya(tmp_path):
    # With numba, importing Cobaya's sampler compiles for longer than the tutorial runs.
    output = run("5_publish_for_cobaya", tmp_path, NUMBA_DISABLE_JIT="1")
    assert_moments_agree(output, ["Omega_m", "sigma8"], within=0.15)
    assert (tmp_path / "lensing.json").stat().st_size < 10_000


def test_planck_and_bao(tmp_path):
    output = run("6_planck_and_bao", tmp_path)
    assert_moments_agree(output, ["H0", "omegam", "S8"], within=0.08)
    assert "h0 = H0 / 100" in output and "The chains cover it" in output


def test_table_and_figure(tmp_path):
    output = run("7_table_and_figure", tmp_path)
    for label, within in {"best w": 0.02, "w upper, 95%": 0.02}.items():
        found, truth = row(output, label)
        assert found == pytest.approx(truth, abs=within), label
    (found, truth), (error,) = row(output, "delta chi2"), row(output, "its error")
    assert abs(found - truth) < 3 * error < 1.5
    assert r"\begin{tabular}" in (tmp_path / "7_table_and_figure.tex").read_text("utf-8")


def test_refine(tmp_path):
    output = run("8_refine", tmp_path, warnings=1)
    assert re.findall(r"reliable: (\w+)", output) == ["False", "True"]
    misses = []
    for name in ("omegam", "hrd", "w"):
        product, refined, truth = row(output, f"{name} mean")
        _, std, true_std = row(output, f"{name} std")
        assert refined == pytest.approx(truth, abs=0.05 * true_std)
        assert std == pytest.approx(true_std, rel=0.05)
        misses.append(abs(product - truth) / true_std)
    assert max(misses) > 1
    assert row(output, "ln Z")[0] == pytest.approx(row(output, "ln Z")[1], abs=0.05)


@pytest.mark.parametrize("name", TUTORIALS)
def test_opens_as_a_notebook(name):
    notebook = jupytext.read(FOLDER / f"{name}.py")
    assert notebook.metadata.jupytext.text_representation.format_name == "percent"
    assert notebook.metadata.kernelspec.name == "python3"
    first, *_, last = notebook.cells
    assert first.cell_type == "markdown" and first.source.startswith("# ")
    assert last.cell_type == "code" and last.source.endswith("plt.show()")


@pytest.mark.parametrize("name", TUTORIALS)
def test_is_listed_and_run(name):
    assert f"]({name}.py)" in (FOLDER / "README.md").read_text(encoding="utf-8")
    assert f"test_{name.split('_', 1)[1]}" in globals()
