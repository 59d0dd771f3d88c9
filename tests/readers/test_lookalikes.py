"""Sources that look like one thing and are another."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gausspost as gp
from gausspost import GaussPostError, GaussPostWarning, read

pytestmark = pytest.mark.filterwarnings("ignore:the chain")


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize(
    "cut",
    [{"chain": [0, 2, 3]}, {"chain": [3, 1, 0, 2]}, {"chain": 2}, {"draw": slice(50, None, 2)}],
)
def test_arviz_groups_are_joined_by_their_coordinates(tmp_path, rng, cut, on_disk):
    x = xr.DataArray(rng.normal(size=(4, 200)), {"chain": range(4), "draw": range(200)})
    terms = {"log_prior": xr.Dataset({"x": -(x**2)}), "log_likelihood": xr.Dataset({"y": x.T})}

    def source(groups):
        tree = xr.DataTree.from_dict(groups)
        if on_disk:
            tree.to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
        return tmp_path / "run.nc" if on_disk else tree

    chain = read(source({"posterior": xr.Dataset({"x": x.isel(cut)}), **terms}))
    assert_allclose(chain.log_post, (chain.samples - chain.samples**2)[:, 0])
    terms["log_prior"] = terms["log_prior"].isel(chain=[1])
    chain = read(source({"posterior": xr.Dataset({"x": x}), **terms}))
    assert chain.log_post is None and "log_prior do not cover" in chain._origin.log_post_missing
    with pytest.raises(GaussPostError, match="not at the chains"):
        read(source({"posterior": xr.Dataset({"x": x})}), log_post=x.isel(chain=[1, 0, 2, 3]))


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("data", [{"a": [0.1, 0.2, 0.3], "b": [1.5, 2.5, 3.5]}, [[0.5, 1.5]] * 30])
def test_json_is_no_table(tmp_path, data, indent):
    for text in (json.dumps(data, indent=indent), json.dumps(data, indent=indent)[:-5]):
        (tmp_path / "run.json").write_text(text)
        with pytest.raises(GaussPostError, match="JSON"):
            read(tmp_path / "run.json")


@pytest.mark.parametrize(
    ("root", "header"), [("nf_output_points", ""), ("x", "weight lnlikelihood parameters")]
)
def test_nestedfit_stores_the_likelihood_itself(tmp_path, rng, root, header):
    x = np.sort(rng.uniform(0, 5, 300))[::-1]
    np.savetxt(tmp_path / f"{root}.txt", np.c_[np.exp(-x * x), -x * x, x], header=header)
    (tmp_path / f"{root}.paramnames").write_text("x\n")
    (tmp_path / "nf_output_res.dat").write_text(" Final_evidence_(log):   -1.73  \n")
    chain = read(tmp_path)
    assert_allclose(chain.log_post, -x * x)
    assert chain._origin.stated_log_z == -1.73 and chain._origin.log_post_is_likelihood


@pytest.mark.parametrize("where", ["", "chain_NS__accepted.txt", "NS/run-.txt"])
def test_montepython_with_multinest(tmp_path, rng, where):
    (tmp_path / "log.param").write_text(
        "data.parameters['a'] = [1, 0, 4, 0.1, 1, 'cosmo']\n"
        "data.parameters['m'] = [0, -1., 1., 0.1, 0.1, 'nuisance', 'gaussian', 0.5, 2]\n"
        "data.parameters['n'] = [3, -1, -1, 0, 0.5, 'cosmo']\n"
        "data.cosmo_arguments['N_ur'] = 2.0328\n"
        "data.cosmo_arguments.update({'T_cmb': 2.7, 'output': 'mPk', 'm_ncdm': '0.1, 0.2'})\n"
    )
    a, m, weights = rng.uniform(0, 4, 300), rng.normal(0.5, 2, 300), rng.random(300)
    np.savetxt(tmp_path / "chain_NS__accepted.txt", np.c_[weights, a**2, a, m])
    (tmp_path / "NS").mkdir()
    np.savetxt(tmp_path / "NS/run-.txt", np.c_[weights, 2 * a**2, m, a])
    (tmp_path / "NS/run.paramnames").write_text("m\na")
    (tmp_path / "NS/run-stats.dat").write_text(
        "Nested Sampling Global Log-Evidence : -0.3E+01 +/- 0.1\n"
    )
    chain = read(tmp_path / where, ["a", "m"])
    assert chain.independent and chain.bounds == {"a": (0, 4), "m": (None, None)}
    assert_allclose(chain.log_post, stats.norm(0.05, 0.2).logpdf(m / 10) - a**2 - np.log(4))
    assert chain._origin.fixed == {"n": 1.5, "N_ur": 2.0328, "T_cmb": 2.7}
    assert chain._origin.stated_log_z == -3 and chain._origin.theory == "class"


@pytest.mark.parametrize("ending", [None, "csv", "tsv"])
def test_idle_columns_are_left_out_together(tmp_path, rng, ending):
    a, b = rng.normal(size=(2, 300))
    source = pd.DataFrame({"blank": np.nan, "a": a, "k": 0.06, "b": b, "n": 3, "void": None})
    if ending:
        source.to_csv(tmp_path / f"t.{ending}", sep="," if ending == "csv" else "\t", index=False)
        source = tmp_path / f"t.{ending}"
    with pytest.warns(GaussPostWarning, match="blank, void"):
        chain = read(source)
    assert_array_equal(chain.samples, np.c_[a, b])
    assert chain._origin.fixed == {"k": 0.06, "n": 3}
    assert read(source, ["a", "k"]).names == ["a", "k"]


def test_a_relation_with_no_simple_formula_is_refused_by_name(rng):
    baryons, cold, h = rng.normal([0.022, 0.12, 0.7], [0.002, 0.02, 0.07], (3000, 3)).T
    table = {"ombh2": baryons, "omch2": cold, "h": h, "omegam": (baryons + cold) / h**2}
    with pytest.raises(GaussPostError, match="'omegam' is a function"):
        gp.fit(table, list(table))
    x = rng.normal(size=3000)
    with pytest.raises(GaussPostError, match="'square' is a function"):
        gp.fit({"square": x**2, "x": x}, ["square", "x"])


@pytest.mark.parametrize("digits", [6, 17])
def test_exact_functions_become_derived(tmp_path, rng, digits):
    p, (mu, eta) = rng.dirichlet([30, 20, 50], 2000), rng.normal(size=(2, 2000))
    tau = rng.gamma(20, 0.1, 2000)
    table = np.c_[p, mu, tau, eta, mu + tau * eta, tau**-2, np.exp(mu / 3)]
    header = "p1 p2 p3 mu tau eta theta precision rate"
    np.savetxt(tmp_path / "t.dat", table, f"%.{digits}g", header=header)
    post = gp.fit(tmp_path / "t.dat", model="gaussian")
    assert post.names == ["p1", "p2", "mu", "tau", "eta"]
    assert any("p3 = 1 - p1 - p2" in note for note in post.notes)
    found = post._density.columns(table[:, [0, 1, 3, 4, 5]], ["p3", "theta", "precision", "rate"])
    assert_allclose(found, table[:, [2, 6, 7, 8]], atol=1e-4)


def test_a_tight_correlation_is_no_function(rng):
    a, noise = rng.normal(size=(2, 2000))
    assert read({"a": a, "b": a + 1e-3 * noise}).names == ["a", "b"]


@pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
@pytest.mark.parametrize("d", [1, 2, 5, 20])
@pytest.mark.parametrize("step", [1, -1])
def test_rows_in_the_order_of_their_likelihood(rng, d, step):
    z = rng.normal(size=(4000, d))
    chain = read(np.exp(0.3 * z)[np.argsort(-(z**2).sum(axis=1))][::step])
    assert chain.independent and len(chain) == 4000


def test_walkers_that_are_still_closing_in_are_not_sorted_rows(rng):
    walkers = [20 * rng.normal(size=(40, 3))]
    for _ in range(100):
        walkers.append(0.97 * walkers[-1] + 0.25 * rng.normal(size=(40, 3)))
    with pytest.warns(GaussPostWarning):
        assert not read(np.concatenate(walkers)).independent


@pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_last_column_of_log_like(tmp_path, rng, is_sorted):
    x = rng.normal(size=(2000, 3))
    table = np.c_[x, -7 - (x**2).sum(axis=1) / 2]
    table = table[np.argsort(table[:, -1])] if is_sorted else table
    np.savetxt(tmp_path / "t.dat", table)
    chain = read(tmp_path / "t.dat")
    assert_array_equal(np.c_[chain.samples, chain.log_post], table)
    np.savetxt(tmp_path / "t.dat", np.c_[x, -rng.gamma(1.5, size=2000)][rng.permutation(2000)])
    assert len(read(tmp_path / "t.dat").names) == 4
