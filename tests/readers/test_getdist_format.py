import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gausspost import GaussPostError, GaussPostWarning
from gausspost.readers import input_files, read

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")


@pytest.mark.parametrize("given", ["run", "run_2.txt", "run.paramnames", "run.ranges", "."])
def test_root_file_and_folder_give_the_whole_run(tmp_path, write_root, monkeypatch, given):
    rows = write_root()
    monkeypatch.chdir(tmp_path)
    for source in (given, tmp_path / given):
        chain = read(source)
        assert_array_equal(np.c_[chain.weights, -chain.log_post, chain.samples], rows[:, :4])
        assert chain.labels == ["\\alpha", "b_0"]
        assert chain.bounds == {"a": (0, 2), "b": (None, None)}
        assert chain.offsets == (0, 300, 600)


def test_gzipped(tmp_path, write_root):
    rows = write_root(ending=".txt.gz")
    assert_array_equal(read(tmp_path / "run").samples, rows[:, 2:4])
    path = tmp_path / "run_1.txt.gz"
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(GaussPostError, match="truncated"):
        read(tmp_path / "run")


def test_runs_with_similar_names_stay_apart(tmp_path, write_root):
    rows = write_root()
    write_root("run_bao")
    other = write_root("run_10", chains=1)
    (tmp_path / "run_10_1.txt").rename(tmp_path / "run_10.txt")
    assert_array_equal(read(tmp_path / "run").samples, rows[:, 2:4])
    assert_array_equal(read(tmp_path / "run_10.txt").samples, other[:, 2:4])
    with pytest.raises(GaussPostError, match="3 runs"):
        read(tmp_path)
    with pytest.raises(GaussPostError, match="did you mean .*run_bao"):
        read(tmp_path / "run_boa")


def test_listed_files_stand_for_themselves(tmp_path, write_root):
    rows = write_root(chains=3)
    chain = read([tmp_path / "run_3.txt", tmp_path / "run_1.txt"])
    assert_array_equal(chain.samples, np.r_[rows[600:], rows[:300]][:, 2:4])
    with pytest.raises(GaussPostError, match="twice"):
        read([tmp_path / "run", tmp_path / "run_1.txt"])
    write_root("wider", ranges="a 0 3\n")
    with pytest.raises(GaussPostError, match="bounds differ"):
        read([tmp_path / "run", tmp_path / "wider"])


def test_input_files_are_those_of_the_run(tmp_path, write_root):
    write_root()
    own = set(tmp_path.iterdir())
    write_root("other")
    assert set(input_files(tmp_path / "run_1.txt")) == own
    assert input_files(np.zeros((3, 2))) == []


def test_options(tmp_path, write_root):
    rows = write_root(ranges="a 0 2 periodic\nfixed 1 1\n")
    chain = read(tmp_path / "run", ["c", "z"], names={"a": "z"}, bounds={"c": (-9, None)}, burn=0.1)
    assert_array_equal(chain.samples, np.r_[rows[30:300], rows[330:]][:, [4, 2]])
    assert (chain.derived, chain.periodic, chain._origin.sampled) == (["c"], ["z"], ("z", "b"))
    assert chain.bounds == {"c": (-9, None), "z": (0, 2)}
    thinned = read(tmp_path / "run", "b", burn=100, thin=2)
    assert_array_equal(thinned.samples[:, 0], np.r_[rows[100:300:2], rows[400::2]][:, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": ["A"]}, "did you mean 'a'"),
        ({"params": ["a", "a"]}, "more than once"),
        ({"params": ["fixed"]}, "was fixed"),
        ({"params": []}, "no parameter"),
        ({"names": {"a": "b"}}, "more than once"),
        ({"names": ["p"]}, "1 names for the 3"),
        ({"bounds": {"a": (1, 2)}}, "outside its bounds"),
        ({"burn": 300}, "leaves nothing"),
        ({"burn": 1.5}, "burn must"),
        ({"burn": -1}, "burn must"),
        ({"burn": "0.3"}, "burn must"),
        ({"thin": 0}, "thin must"),
        ({"weights": -np.ones(600)}, "negative"),
        ({"log_post": np.ones(5)}, "one value for each row"),
        ({"periodic": ["b"]}, "both ends"),
        ({"format": "csv"}, "format must"),
        ({"encoding": "none such"}, "unknown encoding"),
    ],
)
def test_refusals(tmp_path, write_root, options, message):
    write_root(ranges="a 0 2\nfixed 1 1\n")
    with pytest.raises(GaussPostError, match=message):
        read(tmp_path / "run", **options)


@pytest.mark.parametrize("lost", [2, 4, 12, 30, 100])
def test_half_written_last_line(tmp_path, write_root, lost):
    rows = write_root()
    path = tmp_path / "run_2.txt"
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.warns(GaussPostWarning, match="half-written"):
        assert_array_equal(read(tmp_path / "run", "c").samples[:, 0], rows[:-1, 4])


def test_files_that_do_not_belong_together(tmp_path, write_root):
    write_root(paramnames="a\nb\n")
    with pytest.raises(GaussPostError, match="5 columns"):
        read(tmp_path / "run")


def test_without_side_files_the_format_must_be_given(tmp_path, write_root):
    rows = write_root()
    for side in ("paramnames", "ranges"):
        (tmp_path / f"run.{side}").unlink()
    with pytest.raises(GaussPostError, match="format='getdist'"):
        read(tmp_path / "run")
    assert_array_equal(read(tmp_path / "run", format="getdist").weights, rows[:, 0])


def test_cosmomc_priors_are_normalised(tmp_path, write_root):
    rows = write_root(
        inputparams="param[a] = 1 0 2 .1 .1\nparam[b] = 5 0 9.5 1 1\nprior[b] = 5 1\n"
    )
    chain = read(tmp_path / "run")
    prior = stats.uniform(0, 2).logpdf(rows[:, 2]) + stats.truncnorm(-5, 4.5, 5).logpdf(rows[:, 3])
    assert_allclose(chain.log_post, prior, atol=1e-12)
    assert chain._origin.priors["b"].args == {"loc": 5, "scale": 1}
    assert not chain._origin.log_post_lacks


@pytest.mark.parametrize("side", [{"ranges": "gone 0 1\n"}, {"inputparams": "param[gone]=0 0 1 1"}])
def test_dropped_columns_show_in_sampled(tmp_path, write_root, side):
    write_root(**side)
    origin = read(tmp_path / "run")._origin
    assert origin.sampled == ("a", "b", "gone")
    assert origin.log_post_lacks


def test_a_tempered_chain_is_cooled(tmp_path, rng):
    x = rng.normal(0, 2, 20_000)
    np.savetxt(tmp_path / "hot.txt", np.c_[np.ones_like(x), x**2 / 8, x])
    (tmp_path / "hot.paramnames").write_text("x\n")
    (tmp_path / "hot.properties.ini").write_text("temperature = 4\n")
    chain = read(tmp_path / "hot")
    assert np.average(chain.samples[:, 0] ** 2, weights=chain.weights) == pytest.approx(1, abs=0.03)
    assert_allclose(chain.log_post, -(x**2) / 2)
    assert_allclose(read(tmp_path / "hot", log_post=False).weights, chain.weights)
    np.savetxt(tmp_path / "hot.txt", np.c_[np.ones_like(x), 0 * x, x])
    with pytest.raises(GaussPostError, match="temperature"):
        read(tmp_path / "hot")


@pytest.mark.parametrize(
    ("side", "text"),
    [
        (".stats", "log(Z)   = -0.25E+001 +/- 0.1"),
        ("stats.dat", "Global Log-Evidence : -2.5 +/- 1"),
    ],
)
def test_native_nested_output(tmp_path, side, text):
    x = np.linspace(5, 0.01, 500) * (-1) ** np.arange(500)
    np.savetxt(tmp_path / "n.txt", np.c_[np.exp(-(x**2) / 2) / 99, x**2, x])
    (tmp_path / "n.paramnames").write_text("x\n")
    assert read(tmp_path / "n").log_post is None
    (tmp_path / f"n{side}").write_text(text)
    with pytest.warns(GaussPostWarning, match="burn was ignored"):
        chain = read(tmp_path / "n", burn=0.3)
    assert_allclose(chain.log_post, -(x**2) / 2)
    assert chain.independent and chain._origin.log_post_lacks
    assert chain._origin.stated_log_z == -2.5


def test_mcsamples(tmp_path, write_root):
    from getdist import MCSamples

    rows = write_root()
    samples = MCSamples(str(tmp_path / "run"))
    samples.readChains([str(tmp_path / f"run_{number}.txt") for number in (1, 2)])
    chain = read(samples)
    assert_array_equal(np.c_[chain.weights, -chain.log_post, chain.samples], rows[:, :4])
    assert (chain.offsets, chain.bounds["a"]) == ((0, 300, 600), (0, 2))
    samples.removeBurn(0.25)
    assert read(samples).offsets == (0, 450)
    assert read(MCSamples(samples=rows[:, 2:4], names=["a", "b"])).log_post is None


def test_nothing_is_written_and_no_heavy_library_imported(tmp_path, write_root):
    write_root()
    before = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    code = (
        "import sys; from gausspost.readers import read; read(sys.argv[1]); "
        "print({'getdist', 'arviz', 'emcee', 'pandas', 'scipy.stats'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code, tmp_path / "run"], text=True)
    assert output.strip() == "set()"
    assert {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == before
