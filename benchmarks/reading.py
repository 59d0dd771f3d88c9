"""Time and peak memory of reading long chains of 30 parameters.

    python benchmarks/reading.py [--rows 5000000] [--formats getdist emcee array] [--fit MODEL]

Each read runs in a process of its own. Memory is the growth of its peak resident size, over the
size of the selected samples as float64; for an array, the caller's own copy is included.
Text is also timed with pandas.read_csv, which only parses it.
The largest text file takes 2.3 GB in the temporary folder.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from gausspost.readers import read

DIMENSION = 30
WALKERS = 100
BLOCK = 50_000


def blocks(rows):
    rng = np.random.default_rng(0)
    for start in range(0, rows, BLOCK):
        x = rng.normal(size=(min(BLOCK, rows - start), DIMENSION))
        yield start, x, -0.5 * (x**2).sum(axis=1)


def write_getdist(folder, rows):
    line = "1" + " %.7e" * (DIMENSION + 1) + "\n"
    with open(folder / "run_1.txt", "w") as file:
        for _, x, log_post in blocks(rows):
            file.writelines(line % tuple(row) for row in np.c_[-log_post, x].tolist())
    (folder / "run.paramnames").write_text("".join(f"x{i}\n" for i in range(DIMENSION)))
    return folder / "run"


def write_emcee(folder, rows):
    steps = rows // WALKERS
    with h5py.File(folder / "run.h5", "w") as file:
        run = file.create_group("mcmc")
        run.attrs.update(nwalkers=WALKERS, ndim=DIMENSION, iteration=steps)
        chain = run.create_dataset("chain", (steps, WALKERS, DIMENSION), "f8")
        log_prob = run.create_dataset("log_prob", (steps, WALKERS), "f8")
        for start, x, log_post in blocks(steps * WALKERS):
            slab = slice(start // WALKERS, (start + len(x)) // WALKERS)
            chain[slab] = x.reshape(-1, WALKERS, DIMENSION)
            log_prob[slab] = log_post.reshape(-1, WALKERS)
    return folder / "run.h5"


def write_array(folder, rows):
    np.save(folder / "run.npy", np.random.default_rng(0).normal(size=(rows, DIMENSION)))
    return folder / "run.npy"


WRITERS = {"getdist": write_getdist, "emcee": write_emcee, "array": write_array}


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would carry over the peak of the parent process
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def seconds_of_pandas(path):
    import pandas as pd

    start = time.process_time()
    pd.read_csv(path, sep=r"\s+", header=None)
    return time.process_time() - start


def measure(path, columns, model):
    before = peak_bytes()
    source = np.load(path) if path.endswith(".npy") else path
    start = time.process_time()
    chain = read(source, [f"x{i}" for i in range(columns)], burn=0.01)
    if model:
        from gausspost import fit

        fit(chain, model=model)
    print(json.dumps([time.process_time() - start, peak_bytes() - before]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--fit", default="", metavar="MODEL", help="also fit this model")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure[0], int(options.measure[1]), options.fit)
    print("format        rows  columns   CPU s  µs a row  peak MB  peak / selected")
    for name in options.formats:
        for rows in (options.rows // 10, options.rows):
            with tempfile.TemporaryDirectory() as folder:
                path = WRITERS[name](Path(folder), rows)
                few = rows == options.rows and name != "array"
                for columns in (DIMENSION, 6) if few else (DIMENSION,):
                    command = [__file__, "--fit", options.fit, "--measure", str(path), str(columns)]
                    seconds, peak = json.loads(subprocess.check_output([sys.executable, *command]))
                    print(
                        f"{name:8}{rows:10,}{columns:9}{seconds:8.1f}{1e6 * seconds / rows:10.2f}"
                        f"{peak / 1e6:9.0f}{peak / (8 * rows * columns):17.2f}",
                        flush=True,
                    )
                if name == "getdist":
                    seconds = seconds_of_pandas(f"{path}_1.txt")
                    print(f"{'pandas':8}{rows:10,}{DIMENSION:9}{seconds:8.1f}", flush=True)


if __name__ == "__main__":
    main()
