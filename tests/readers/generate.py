"""Write the files in real/ with the samplers themselves.

    python tests/readers/generate.py cosmosis bilby ultranest ptmcmc stan

Every toy likelihood is a unit normal about a = 1, b = 0. For stan, name in the environment
variable STAN_MODEL the compiled model that the prophet package ships.
"""

import gzip
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

REAL = Path(__file__).absolute().parent / "real"
LOCAL = re.compile(r"#(workdir|hostname|username|platform\w*|uuid|timestamp|\w+_git_version)=.*\n")

MODULE = """
from cosmosis.runtime.parameter import register_new_parameter
def setup(options):
    if options.get_bool("toy", "register", False):
        register_new_parameter(options, "p", "r", -9.0, 0.0, 9.0, "normal", [0.5, 0.25])
    return options.get_double("toy", "centre", 1.0)
def execute(block, centre):
    block["likelihoods", "toy_like"] = -((block["p", "a"] - centre) ** 2 + block["p", "b"] ** 2) / 2
    block["p", "sum"] = block["p", "a"] + block["p", "b"]
    return 0
"""
PIPELINE = """[runtime]
sampler = {sampler}
root = .
verbosity = silent
[output]
filename = {name}.txt
format = text
[pipeline]
modules = toy
values = values.ini
priors = priors.ini
extra_output = p/sum
[toy]
file = toy.py
{toy}
[{sampler}]
{settings}
"""


def keep(path, name=None):
    """Compress a text file into real/, without what it says of this machine."""
    text = LOCAL.sub("", Path(path).read_text()).replace(os.getcwd(), ".")
    target = REAL / f"{name or path}.gz"
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(gzip.compress(text.encode(), mtime=0))


def log_like(x):
    return -((x[..., 0] - 1) ** 2 + x[..., 1] ** 2) / 2


def cosmosis():
    def run(name, sampler, settings, toy="", more=""):
        Path("values.ini").write_text(f"[p]\nhi = 5\na = -5 5\nb = -5 0 %(hi)s\n{more}")
        Path("run.ini").write_text(PIPELINE.format(**locals()))
        start = "import numpy, cosmosis; numpy.random.seed(0); cosmosis.run_cosmosis('run.ini')"
        subprocess.run([sys.executable, "-c", start], check=True, stdout=subprocess.DEVNULL)
        keep(f"{name}.txt", f"cosmosis/{name}.txt")

    Path("toy.py").write_text(MODULE)
    Path("priors.ini").write_text("[p]\na = gaussian 0 2\n")
    run("grid", "grid", "nsample_dimension = 31")
    run("apriori", "apriori", "nsample = 100")
    run("latinhypercube", "latinhypercube", "nsample = 10")
    run("pmaxlike", "pmaxlike", "")
    run(
        "pmc",
        "pmc",
        "iterations = 2\ncomponents = 2\nsamples_per_iteration = 80\nfinal_samples = 90",
    )
    emcee = "walkers = 10\nsamples = 12\nnsteps = 12"
    run("registered", "emcee", emcee, "register = T", "weight = 1 2 3\n")
    Path("clusters").mkdir()
    nested = "live_points = 40\nrandom_seed = 1\nmax_iterations = 9999\nbase_dir = .\n"
    run("multinest", "multinest", nested + "multinest_outfile_root = mn-")
    run("polychord", "polychord", nested + "polychord_outfile_root = pc\ntolerance = 0.01")
    for name in ("mn-.txt", "mn-stats.dat", "pc_dead-birth.txt"):
        keep(name, f"native/{name}")
    run("importance", "importance", "input = multinest.txt", "centre = 1.3")
    (REAL / "cosmosis/polychord.txt.gz").unlink()


def bilby():
    import bilby
    import h5py
    from bilby.core import prior

    class Toy(bilby.Likelihood):
        def log_likelihood(self, parameters=None):
            return log_like(np.array([parameters["a"], parameters["b"]]))

    bilby.core.utils.random.seed(0)
    priors = {
        "a": prior.Gaussian(0, 2, latex_label=r"$\alpha$"),
        "b": prior.Uniform(-5, 5, boundary="periodic"),
        "tilt": prior.Sine(),
        "table": prior.Interped([0, 1, 2.0], [1, 2, 1.0]),
        "k": 2.5,
    }
    options = {"nlive": 60, "sample": "unif", "dlogz": 0.5, "check_point": False, "seed": 1}
    result = bilby.run_sampler(Toy(), priors, "dynesty", outdir=".", save=False, **options)
    result.meta_data, result.sampler_kwargs, result.nested_samples = {}, {}, None
    result.save_to_file("toy_result.json", outdir=".", extension="json")
    result.save_to_file("toy_result.hdf5", outdir=".", extension="hdf5")
    keep("toy_result.json", "bilby/toy_result.json")
    with h5py.File("toy_result.hdf5") as old, h5py.File(REAL / "bilby/toy.hdf5", "w") as new:
        for key in set(old) - {"outdir"}:
            old.copy(key, new)


def ultranest():
    import ultranest

    np.random.seed(0)  # noqa: NPY002
    sampler = ultranest.ReactiveNestedSampler(
        ["a", "b"],
        log_like,
        lambda u: np.c_[10 * u - 5, u[:, 0] ** 2],
        derived_param_names=["d"],
        log_dir="u",
        vectorized=True,
    )
    sampler.run(min_num_live_points=64, min_ess=50, frac_remain=0.3, viz_callback=False)
    for name in ("weighted_post", "weighted_post_untransformed", "equal_weighted_post"):
        keep(f"u/run1/chains/{name}.txt", f"ultranest/run1/chains/{name}.txt")
    keep("u/run1/info/results.json", "ultranest/run1/info/results.json")


def ptmcmc():
    from PTMCMCSampler.PTMCMCSampler import PTSampler

    sampler = PTSampler(2, log_like, lambda x: -(x[0] ** 2) / 8, np.eye(2), outDir="pt", seed=0)
    sampler.sample(np.zeros(2), 4000, thin=10, burn=500, covUpdate=500, isave=500)
    for path in [*Path("pt").glob("chain_*.txt"), Path("pt/jumps.txt")]:
        keep(path, f"ptmcmc/{path.name}")


def stan():
    shutil.copy(os.environ["STAN_MODEL"], "model")
    data = {"T": 4, "K": 1, "S": 1, "t": [0, 0.3, 0.6, 1], "y": [0.1, 0.45, 0.6, 1.1], "tau": 0.5}
    data |= {"cap": [0] * 4, "t_change": [0.5], "X": [[0]] * 4, "sigmas": [1], "s_a": [1]}
    Path("data.json").write_text(json.dumps(data | {"s_m": [0], "trend_indicator": 0}))
    for name, method in {
        "sample": "sample num_samples=30",
        "optimize": "optimize jacobian=1",
        "laplace": "laplace mode=optimize.csv draws=20",
        "pathfinder": "pathfinder num_psis_draws=20",
        "fixed": "sample algorithm=fixed_param num_samples=20",
    }.items():
        output = f"output file={name}.csv" + " diagnostic_file=diagnostic.csv" * (name == "sample")
        command = f"./model {method} data file=data.json random seed=1 {output}"
        subprocess.run(command.split(), check=True, stdout=subprocess.DEVNULL)
    for path in Path().glob("*.csv"):
        keep(path, f"stan/{path}")


if __name__ == "__main__":
    for sampler in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            globals()[sampler]()
