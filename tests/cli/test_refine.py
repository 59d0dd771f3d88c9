from pathlib import Path

import numpy as np
import pytest

import gausspost as gp

MODULE = """
def log_post(x):
    print("chatter")
    return -0.5 * ((x - [2, 0, 1][: len(x)]) ** 2).sum()
"""
YAML = """
likelihood: {data: "lambda a, b: -((a - 2) ** 2 + b ** 2) / 2"}
prior: {positive: "lambda a, b: 0 if a + b > 2 else -np.inf"}
params:
  a: {prior: {min: -10, max: 10}}
  b: {prior: {min: -10, max: 10}}
  s: {derived: "lambda a, b: a + b"}
"""
QUICK = "--effective-size 200"


def test_a_function_with_a_new_parameter(run):
    Path("my_like.py").write_text(MODULE)
    line = f"refine one.json my_like:log_post --bounds c=-5:7 --prior uniform {QUICK} -o new.json"
    done = run(line, "--json")
    assert (done.status, done.data["reliable"]) == (0, True)
    assert done.data["evidence"]["log_z"] == pytest.approx(1.5 * np.log(2 * np.pi), abs=0.1)
    assert gp.load("new.json").summary()["c"].mean == pytest.approx(1, abs=0.05)
    chain = gp.read("new")
    assert np.average(chain.samples, 0, chain.weights) == pytest.approx([2, 0, 1], abs=0.25)
    assert run(line, "--max-calls", "100").status == 3  # and it may replace its own files


def test_only_the_named_yaml_is_run(run):
    Path("new.yaml").write_text(YAML)
    np.savetxt("old.1.txt", np.c_[np.ones((300, 2)), gp.read("two.csv").samples[:300]],
               header="weight minuslogpost a b")  # fmt: skip
    Path("old.updated.yaml").write_text(YAML.replace("lambda a, b: -(", "open('ran', 'w') and -("))
    done = run(f"refine old new.yaml {QUICK} -o new.json --log-post none")
    assert done.status == 0 and "not absolute" in done.out
    assert gp.load("new.json").summary()["s"].mean == pytest.approx(2 + 2 / np.pi**0.5, abs=0.04)
    assert gp.read("new", ["s"]).samples.min() > 2
    assert "Cobaya's .yaml file" in run("refine one.json old -o other.json").err[0]
    assert not Path("ran").exists()


def test_refusals_come_before_any_call(run):
    Path("notes.txt").write_text("mine")
    for line, message in {
        "absent:f -o new.json": "cannot import absent:f",
        "absent.yaml -o new.json": "no file absent.yaml",
        "math:exp -o notes.json": "would overwrite notes.txt",
        "math:exp -o one.json": "one of the inputs",
        "math:exp -o new.json --checkpoint new.txt": "checkpoint would be overwritten",
        "math:exp -o new.json --burn 0.3": "--burn is for reading a chain",
    }.items():
        done = run(f"refine one.json {line}")
        assert done.status == 1 and message in done.err[0]
