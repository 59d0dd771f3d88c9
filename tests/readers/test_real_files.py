"""Files that the samplers wrote themselves, for a unit normal likelihood about a = 1, b = 0."""

import gzip
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gausspost import GaussPostError, GaussPostWarning
from gausspost.priors.prior import FLAT, Prior
from gausspost.readers import input_files, read

pytestmark = pytest.mark.filterwarnings("error", "ignore:the chain")
WIDE = Prior("norm", {"loc": 0, "scale": 2})


def log_like(chain, centre=1):
    return -((chain.samples[:, 0] - centre) ** 2 + chain.samples[:, 1] ** 2) / 2


def test_cosmosis_values_of_every_spelling(real):
    chain = read(real("cosmosis") / "multinest.txt")
    assert chain.bounds == {"a": (-5, 5), "b": (-5, 5)}
    assert chain._origin.priors == {"a": WIDE, "b": FLAT}
    assert chain._origin.fixed == {"hi": 5} and not chain._origin.unknown_priors


def test_cosmosis_registered_prior_and_a_parameter_named_weight(real):
    path = real("cosmosis") / "registered.txt"
    chain = read(path)
    assert chain.names == ["a", "b", "weight", "r"] and (chain.weights == 1).all()
    assert chain._origin.priors["r"] == Prior("norm", {"loc": 0.5, "scale": 0.25})
    path.write_text(path.read_text().replace("\tprior\t", "\tother\t", 1))
    assert read(path)._origin.unknown_priors == ("r",)


@pytest.mark.parametrize("sampler", ["apriori", "latinhypercube", "pmaxlike"])
def test_cosmosis_output_that_is_no_posterior(real, sampler):
    with pytest.raises(GaussPostError, match=f"{sampler} sampler"):
        read(real("cosmosis") / f"{sampler}.txt")


def test_cosmosis_pmc_keeps_its_final_sample(real):
    path = real("cosmosis") / "pmc.txt"
    last = np.loadtxt(path)[-90:]
    assert_array_equal(read(path).samples, last[np.isfinite(last[:, -1]), :2])


@pytest.mark.parametrize("two_log_weights", [False, True])
def test_cosmosis_importance_runs(real, two_log_weights):
    path = real("cosmosis") / "importance.txt"
    if two_log_weights:  # as older versions leave a run that began with log weights
        lines, table = path.read_text().splitlines(True), np.loadtxt(path)
        table[:, 6] = np.log(table[:, 6])
        header = "".join(line for line in lines if line[0] == "#")
        np.savetxt(path, table, header=header.replace("old_weight", "log_weight"), comments="")
    first, chain = read(path.with_name("multinest.txt")), read(path)
    gain = log_like(first, 1.3) - log_like(first)
    expected = first.weights * np.exp(gain)
    assert_allclose(chain.weights / chain.weights.sum(), expected / expected.sum())
    assert_allclose(chain.log_post, first.log_post + gain)
    assert_allclose(read(path, "sum").samples[:, 0], first.samples.sum(axis=1))


@pytest.mark.parametrize("delimiter", ["\t", ","])
@pytest.mark.parametrize("comments", [True, False])
def test_cosmosis_header_without_its_mark(real, delimiter, comments):
    path = real("cosmosis") / "multinest.txt"
    whole, lines = read(path), path.read_text()[1:].replace("\t", delimiter).splitlines(True)
    path.write_text("".join(line for line in lines if comments or line[0] != "#"))
    chain = read(path)
    assert chain.names == ["a", "b"] and chain._origin.priors == whole._origin.priors
    assert_array_equal(chain.weights, whole.weights)
    assert_array_equal(chain.log_post, whole.log_post)


def test_cosmosis_grid(real):
    path = real("cosmosis") / "grid.txt"
    chain = read(path)
    assert_allclose(np.average(chain.samples, 0, chain.weights), [0.8, 0], atol=1e-4)
    assert_allclose(
        np.cov(chain.samples.T, aweights=chain.weights, ddof=0), np.diag([0.8, 1]), atol=1e-3
    )
    path.write_text("".join(path.read_text().splitlines(True)[:-62]))
    with pytest.raises(GaussPostError, match="let the run finish"):
        read(path)


@pytest.mark.parametrize("name", ["laplace", "diagnostic", "pathfinder", "optimize", "fixed"])
def test_stan_output_that_is_no_posterior(real, name):
    path = real("stan") / f"{name}.csv"
    frames = [pd.read_csv(path, comment="#")] * (name not in ("optimize", "fixed"))
    for source in (path, *frames):
        with pytest.raises(GaussPostError, match="not a posterior chain"):
            read(source)


def test_a_cmdstanpy_folder(real, tmp_path):
    files, folder = real("stan"), tmp_path / "out"
    folder.mkdir()
    for chain in (1, 2):
        shutil.copy(files / "sample.csv", folder / f"m-20240101_{chain}.csv")
        shutil.copy(files / "diagnostic.csv", folder / f"m-20240101_diagnostic_{chain}.csv")
        (folder / f"m-20240101_stdout_{chain}.txt").write_text("method = sample (Default)\n")
    (folder / "m-20240101_0-stdout.txt").write_text("method = sample (Default)\n")
    assert read(folder).offsets == (0, 30, 60)


@pytest.mark.parametrize("code", ["polychord", "multinest"])
def test_dead_points_are_weighed_as_anesthetic_weighs_them(real, tmp_path, code):
    anesthetic = pytest.importorskip("anesthetic")
    table = np.loadtxt(real("native") / "pc_dead-birth.txt")
    if code == "polychord":
        root, dead = tmp_path / "run", tmp_path / "run_dead-birth.txt"
        np.savetxt(dead, table)
    else:
        root, dead = tmp_path / "run-", tmp_path / "run-dead-birth.txt"
        np.savetxt(dead, np.c_[table, np.ones((len(table), 2))][:-30])
        np.savetxt(tmp_path / "run-phys_live-birth.txt", np.c_[table, np.ones(len(table))][-30:])
    with pytest.warns(UserWarning, match="paramnames"):
        expected = anesthetic.read_chains(str(root))
    names = ["a", "b", *(f"d{i}*" for i in range(table.shape[1] - 4))]
    (tmp_path / "run.paramnames").write_text("\n".join(names))
    for source in (root, dead, tmp_path, tmp_path / "run.paramnames"):
        chain = read(source)
        assert chain.names == ["a", "b"] and chain._origin.format == code
        assert_allclose(chain.weights, expected.get_weights())
        assert_allclose(chain.log_post, expected.logL)
    np.savetxt(dead, np.loadtxt(dead)[:40])
    (tmp_path / "run-phys_live-birth.txt").unlink(missing_ok=True)
    with pytest.warns(GaussPostWarning, match="live points"):
        read(root)


def test_multinest_names_without_the_last_dash(real):
    folder = real("native")
    derived = np.loadtxt(folder / "mn-.txt").shape[1] - 4
    (folder / "mn.paramnames").write_text("a\nb\n" + "".join(f"d{i}*\n" for i in range(derived)))
    chain = read(folder / "mn")
    assert chain.names == ["a", "b"] and chain._origin.log_post_is_likelihood
    assert_allclose(chain.log_post, log_like(chain), atol=1e-9)


@pytest.mark.parametrize("name", ["toy_result.json", "toy_result.json.gz", "toy.hdf5", "object"])
def test_bilby(real, name):
    folder = real("bilby")
    text = (folder / "toy_result.json").read_bytes()
    (folder / "toy_result.json.gz").write_bytes(gzip.compress(text))
    if name == "object":
        chain = read(pytest.importorskip("bilby").read_in_result(folder / "toy_result.json"))
    else:
        chain = read(folder / name)
    origin, (a, _, tilt, table) = chain._origin, chain.samples.T
    assert chain.names == ["a", "b", "tilt", "table"] and chain.labels[0] == r"\alpha"
    assert list(chain.bounds.values()) == [(None, None), (-5, 5), (0, np.pi), (0, 2)]
    assert chain.periodic == ["b"] and origin.fixed == {"k": 2.5}
    assert origin.unknown_priors == ("table",) and origin.priors["a"] == WIDE
    assert_allclose(np.exp(origin.priors["tilt"].log_pdf(tilt)), np.sin(tilt) / 2)
    prior = stats.norm(0, 2).pdf(a) / 10 * np.sin(tilt) / 2 * (2 - abs(table - 1)) / 3
    assert_allclose(chain.log_post, log_like(chain) + np.log(prior), atol=1e-3)
    assert origin.stated_log_z == json.loads(text)["log_evidence"]


@pytest.mark.parametrize(
    "where", ["", "run1", "run1/chains/weighted_post.txt", "run1/info/results.json"]
)
def test_ultranest_folder(real, where):
    folder = real("ultranest")
    chain = read(folder / where)
    assert chain.bounds == {"a": (-5, 5), "b": (-5, 5)} and len(input_files(folder)) == 3
    assert_allclose(chain.log_post, log_like(chain) - np.log(100))
    assert chain._origin.stated_log_z == pytest.approx(np.log(2 * np.pi / 100), abs=0.5)


def test_ultranest_table_on_its_own(real):
    folder = real("ultranest") / "run1"
    shutil.rmtree(folder / "info")
    chain = read(folder / "chains/weighted_post.txt")
    assert chain.names == ["a", "b", "d"] and chain._origin.log_post_is_likelihood
    assert_allclose(chain.log_post, log_like(chain))
    with pytest.raises(GaussPostError, match="unit cube"):
        read(folder / "chains/weighted_post_untransformed.txt")


def test_ptmcmc(real):
    folder = real("ptmcmc")
    (folder / "pars.txt").write_text("a\nb\n")
    shutil.copy(folder / "chain_1.txt", folder / "chain_2.0.txt")
    for source in (folder, folder / "chain_1.txt", folder / "pars.txt"):
        chain = read(source, burn=1)
        assert chain.names == ["a", "b"] and len(chain) == 400
        assert_allclose(chain.log_post, log_like(chain) - chain.samples[:, 0] ** 2 / 8, atol=1e-6)
        assert chain._origin.priors == {"a": WIDE, "b": FLAT}
    with pytest.raises(GaussPostError, match="hot chains"):
        read(folder / "chain_2.0.txt")


def test_a_nested_cosmosis_run_without_its_weights_is_refused(real):
    path = real("cosmosis") / "multinest.txt"
    path.write_text(path.read_text().replace("\tweight\n", "\tcount\n", 1))
    with pytest.raises(GaussPostError, match="no weight or log_weight column"):
        read(path)


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
def test_stan_columns_in_another_order_are_all_kept(real):
    path = real("stan") / "sample.csv"
    lines = path.read_text().splitlines()
    path.write_text("\n".join(x if "#" in x else ",".join(x.split(",")[::-1]) for x in lines))
    assert {"k", "m", "sigma_obs"} <= set(read(path).names)
