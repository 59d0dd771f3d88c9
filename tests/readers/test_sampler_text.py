"""CosmoSIS, MontePython and Stan."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gausspost import GaussPostError, GaussPostWarning
from gausspost.priors.prior import Prior
from gausspost.readers import input_files, read

pytestmark = pytest.mark.filterwarnings("ignore:the chain")

INI = """## START_OF_VALUES_INI
## [cosmo]
## om = 0.1 0.3 0.9 ; a comment
## a = -9 0 9
## h = 0.7
## [bias]
## a = -9 0 9
## END_OF_VALUES_INI
## START_OF_PRIORS_INI
## [cosmo]
## om = uniform 0.2 1.5
## [bias]
## a = gaussian 0 1
## END_OF_PRIORS_INI
"""


def cosmosis(path, settings, own, rows, closing=""):
    with open(path, "w") as file:
        file.write("\t".join(["#cosmo--om", "cosmo--a", "bias--a", "COSMO--SIGMA_8", *own]))
        file.write(f"\n#n_varied=3\n{settings}\n{INI}")
        np.savetxt(file, rows, delimiter="\t")
        file.write(closing)
    return path


@pytest.fixture
def rows(rng):
    return rng.uniform(0.2, 0.9, (400, 7))


def test_cosmosis_names_bounds_and_priors(tmp_path, rows):
    path = cosmosis(tmp_path / "c.txt", "#sampler=metropolis", ["prior", "post"], rows[:, :6])
    chain = read(path)
    assert chain.bounds == {"om": (0.2, 0.9), "cosmo--a": (-9, 9), "bias--a": (-9, 9)}
    assert chain._origin.priors["bias--a"] == Prior("norm", {"loc": 0, "scale": 1})
    assert_array_equal(chain.log_post, rows[:, 5])
    assert read(path, ["sigma_8"]).derived == ["sigma_8"]
    assert read(path, bounds={"cosmo--om": (0, 1)}).bounds["om"] == (0, 1)
    for source in (path, chain):
        assert_array_equal(read(source, ["cosmo--om"]).samples, rows[:, :1])
    for name, message in [("a", "cosmo--a"), ("h", "was fixed")]:
        with pytest.raises(GaussPostError, match=message):
            read(path, [name])


def test_cosmosis_walkers_are_separated(tmp_path, rows):
    settings = "#sampler=emcee\n#walkers=8"
    chain = read(cosmosis(tmp_path / "c.txt", settings, ["prior", "post"], rows[:-3, :6]), burn=9)
    expected = np.concatenate([rows[72 + walker : 392 : 8, :3] for walker in range(8)])
    assert_array_equal(chain.samples, expected)
    assert chain.offsets == tuple(range(0, 321, 40))


def test_cosmosis_nested_keeps_the_last_state(tmp_path, rows):
    rows[:, 4] -= 5000
    rows[-1, [4, 6]] = -np.inf
    arguments = (tmp_path / "c.txt", "#sampler=nautilus", ["log_weight", "prior", "post"], rows)
    chain = read(cosmosis(*arguments, "#nsample=150\n#log_z=-3.5\n"))
    assert_allclose(chain.weights, np.exp(rows[250:-1, 4] - rows[250:, 4].max()))
    assert chain.independent and chain._origin.stated_log_z == -3.5
    with pytest.warns(GaussPostWarning, match="closing lines"):
        read(cosmosis(*arguments))
    with pytest.raises(GaussPostError, match="truncated"):
        read(cosmosis(*arguments, "#nsample=500\n"))


def test_cosmosis_importance_multiplies_weights(tmp_path, rows):
    own = ["old_weight", "log_weight", "post"]
    weights = read(cosmosis(tmp_path / "c.txt", "#sampler=importance", own, rows)).weights
    expected = rows[:, 4] * np.exp(rows[:, 5])
    assert_allclose(weights / weights.sum(), expected / expected.sum())


LOG_PARAM = """data.experiments = ['fake']
data.parameters['omega_b'] = [2.2, 0, 4, 0.1, 0.01, 'cosmo']
data.parameters['age'] = [0, None, None, 0, 1, 'derived']
data.parameters['n'] = [1, -1, -1, 0, 1, 'cosmo']
data.parameters['M'] = [0, {lower}, 1, 0.1, 1, 'nuisance']  # a comment
raise SystemExit
"""


@pytest.fixture
def montepython(tmp_path, rows):
    rows[:, 0] = 2
    (tmp_path / "log.param").write_text(LOG_PARAM.format(lower=-1.0))
    np.savetxt(tmp_path / "2024-01-01_100__1.txt", rows[:200, :5])
    with open(tmp_path / "2024-01-02_500__1.txt", "w") as file:
        np.savetxt(file, rows[200:250, :5])
        file.write("# After 50 accepted steps: update proposal with max(R-1) = 2\n")
        np.savetxt(file, rows[250:, :5])
    (tmp_path / "2024-01-01_100_.paramnames").write_text("omega_b \t 10^{-2}\\omega_b\n")
    return np.r_[rows[:200], rows[250:]]


def test_montepython(tmp_path, montepython):
    for source in (tmp_path, tmp_path / "log.param", tmp_path / "2024-01-02_500__1.txt"):
        chain = read(source)
        assert_allclose(chain.samples, montepython[:, 2:4] * [0.01, 1])
        assert_allclose(chain.log_post, -montepython[:, 1] - np.log(0.04 * 2))
        assert chain.bounds == {"omega_b": (0, 0.04), "M": (-1, 1)}
        assert chain.labels[0] == "\\omega_b" and not chain._origin.log_post_lacks
    assert_array_equal(read(tmp_path, "age").samples[:, 0], montepython[:, 4])
    assert set(input_files(tmp_path)) == set(tmp_path.iterdir())


def test_montepython_limits(tmp_path, montepython):
    (tmp_path / "log.param").write_text(LOG_PARAM.format(lower=-1))
    chain = read(tmp_path)
    assert chain.bounds["M"] == (None, 1) and "M" in chain._origin.log_post_lacks
    (tmp_path / "log.param").write_text(LOG_PARAM.format(lower="float('-1')"))
    with pytest.raises(GaussPostError, match="does not run"):
        read(tmp_path)
    (tmp_path / "log.param").unlink()
    (tmp_path / "2024-01-01_100_.paramnames").write_text("a\nb\nc\n")
    with pytest.warns(GaussPostWarning, match="without its log.param"):
        read(tmp_path)


def stan(path, rows, warm=0, method="sample", freedoms=3):
    with open(path, "w") as file:
        file.write(f"# method = {method}\n#  save_warmup = {int(warm > 0)}\n")
        file.write("lp__,energy__,b.1,b.2,s,y.1.1,y.2.1\n")
        np.savetxt(file, rows[:warm], delimiter=",")
        file.write("# Adaptation terminated\n# Diagonal elements of inverse mass matrix:\n")
        file.write(f"# {', '.join('1' * freedoms)}\n")
        np.savetxt(file, rows[warm:], delimiter=",")
        file.write("# \n#  Elapsed Time: 1 seconds\n")
    return path


@pytest.mark.parametrize("warm", [0, 250])
def test_stan(tmp_path, rows, warm):
    stan(tmp_path / "out_1.csv", rows, warm)
    stan(tmp_path / "out_2.csv", rows[::-1], warm)
    chain = read(tmp_path / "out")
    assert chain.names == ["b[1]", "b[2]", "s"]
    assert_array_equal(chain.samples, np.r_[rows[warm:], rows[::-1][warm:]][:, 2:5])
    assert chain.log_post is None and "Jacobian" in chain._origin.log_post_missing
    one = read(tmp_path / "out_1.csv", "y", log_post="lp__")
    assert one.names == one.derived == ["y[1,1]", "y[2,1]"]
    assert_array_equal(one.log_post, rows[warm:, 0])


def test_stan_simplex_does_not_hide_a_parameter(tmp_path, rows):
    rows[:, 3] = 1 - rows[:, 2]
    assert "s" in read(stan(tmp_path / "out.csv", rows, freedoms=2)).names


def test_stan_optimiser_is_not_a_chain(tmp_path, rows):
    with pytest.raises(GaussPostError, match="optimize"):
        read(stan(tmp_path / "out.csv", rows, method="optimize"))
