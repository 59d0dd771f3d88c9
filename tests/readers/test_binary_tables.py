"""Tables in HDF5, Parquet and FITS files."""

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gausspost import GaussPostError, read

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
X = np.random.default_rng(0).normal(size=(600, 2))
RECORDS = np.rec.fromarrays(X.T, names=["a", "b"])
OTHER = np.rec.fromarrays(5 * X.T, names=["a", "b"])


def written(tmp_path, datasets, **attributes):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)
    return tmp_path / "run.h5"


def check(chain):
    assert chain.names == ["a", "b"]
    assert_array_equal(chain.samples, X)


@pytest.mark.parametrize(
    "datasets",
    [
        {"Overall_posterior": RECORDS, "prior": OTHER},
        {"C01/posterior_samples": RECORDS, "C01/priors/samples/a": X[:, 1], "C01/psds/H1": X},
        {"run/mcmc_chains/chain_0": RECORDS[:300], "run/mcmc_chains/chain_1": RECORDS[300:]},
        {"posterior/a": X[:, 0], "posterior/b": X[:, 1]},
        {"samples": X, "parameters": [b"a", b"b"]},
        {"theta": X.T, "names": [b"a", b"b"]},
        {"df/block0_values": X, "df/block0_items": np.array([b"a", b"b"]), "df/axis1": range(600)},
    ],
)
def test_layouts(tmp_path, datasets):
    check(read(written(tmp_path, datasets)))


def test_several_tables_are_listed(tmp_path):
    path = written(tmp_path, {"one/posterior_samples": OTHER, "two/posterior_samples": RECORDS})
    with pytest.raises(GaussPostError, match="group= from: one/posterior_samples, two/"):
        read(path)
    check(read(path, group="two"))


def test_pycbc_takes_the_coldest_walkers(tmp_path):
    a, b = (np.stack([column, 9 * column]).reshape(2, 4, 150) for column in X.T)
    datasets = {"samples/a": a, "samples/b": b, "samples/loglikelihood": -a * a, "samples/c": a / b}
    check(read(written(tmp_path, datasets, variable_params=["a", "b"]), burn=0))


def test_a_table_that_states_an_absurd_size_is_refused(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.create_dataset("samples", (10**10, 5), float, chunks=(100, 5))
    with pytest.raises(GaussPostError, match="limit"):
        read(tmp_path / "run.h5")


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    pd.DataFrame(RECORDS, index=np.arange(600) ** 2).to_parquet(tmp_path / "run.parquet")
    check(read(tmp_path / "run.parquet"))


@pytest.mark.parametrize("name", ["run.fits", "run.fits.gz"])
def test_fits(tmp_path, name):
    pytest.importorskip("astropy.table").Table(RECORDS).write(tmp_path / name)
    check(read(tmp_path / name))
