"""`gausspost refine` with the real Cobaya and CAMB, against Cobaya's own MCMC."""

import json
import subprocess
import sys

import numpy as np
import pytest
import yaml
from getdist import loadMCSamples

import gausspost as gp

pytest.importorskip("camb", reason="needs pip install camb")
cobaya = pytest.importorskip("cobaya")

LIKELIHOOD = """
import numpy as np
from cobaya.likelihood import Likelihood

Z = np.array([0.3, 0.7, 1.3, 2.3])


class Distances(Likelihood):
    '''Mock measurements of the expansion rate and the distance, each to 1%.'''

    def get_requirements(self):
        return {"Hubble": {"z": Z}, "angular_diameter_distance": {"z": Z}}

    def logp(self, **_):
        rates = self.provider.get_Hubble(Z) / [80.7, 102.3, 144.8, 231.0]
        distances = self.provider.get_angular_diameter_distance(Z) / [930, 1480, 1740, 1705]
        return -0.5 * np.sum(((np.r_[rates, distances] - 1) / 0.01) ** 2)
"""


def model(w):
    return {
        "theory": {"camb": {"extra_args": {"num_massive_neutrinos": 0}}},
        "likelihood": {"distances.Distances": {"python_path": "."}},
        "params": {
            "H0": {"prior": {"min": 50, "max": 90}, "ref": 68, "proposal": 0.3, "latex": "H_0"},
            "omch2": {"prior": {"dist": "norm", "loc": 0.12, "scale": 0.02}, "proposal": 0.002},
            "w": w,
            "ombh2": 0.0224,
            "mnu": 0,
            "omegam": {"latex": r"\Omega_m"},
        },
    }


def mcmc(info, rows, **more):
    settings = {"max_samples": rows, "Rminus1_stop": 0, "seed": 1, "measure_speeds": False}
    cobaya.run(info | {"sampler": {"mcmc": settings | more.pop("mcmc", {})}, "debug": 40} | more)


def test_a_short_lcdm_chain_becomes_wcdm(tmp_path, monkeypatch):
    monkeypatch.setattr("getdist.cache_dir", None)
    (tmp_path / "distances.py").write_text(LIKELIHOOD)
    wcdm = model({"prior": {"min": -2, "max": -0.3}, "ref": -0.95, "proposal": 0.02})
    (tmp_path / "new.yaml").write_text(yaml.safe_dump(wcdm))
    mcmc(model(-1), 80, output="chains/lcdm")
    line = "refine chains/lcdm new.yaml -o new.json --effective-size 300 --workers 2 --json"
    done = subprocess.run(
        [sys.executable, "-m", "gausspost", *line.split()], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["calls"] < 1500

    post, names = gp.load("new.json"), ["H0", "omch2", "w", "omegam"]
    assert (post.names, post.derived, post.labels[0]) == (names[:3], names[3:], "H_0")
    assert post.prior["omch2"].std() == 0.02 and post.prior.fixed["ombh2"] == 0.0224
    x = post.sample(20_000, 0, names)
    # Our covariance only makes the MCMC quicker. What it converges to is the same.
    mcmc(wcdm, 1000, output="chains/wcdm", mcmc={"covmat": np.cov(x.T), "covmat_params": names})
    direct = loadMCSamples("./chains/wcdm", settings={"ignore_rows": 0.05})
    ours = loadMCSamples("./new")
    for name, values in zip(names, x.T, strict=True):
        # Each chain is worth 200 to 300 samples, so chance gives 0.09σ, and 6% in a width.
        for mean, std in (values.mean(), values.std()), (ours.mean(name), ours.std(name)):
            assert mean == pytest.approx(direct.mean(name), abs=0.27 * direct.std(name))
            assert std == pytest.approx(direct.std(name), rel=0.18)
