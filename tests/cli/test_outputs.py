"""Users' text stays text, and an output is what its name says."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

import gausspost as gp


@pytest.mark.parametrize("line", ["table one.json -o t.xlsx", "sample one.json -o t.npy"])
def test_an_ending_that_promises_another_format_is_refused(run, line):
    assert run(line).status == 1 and not list(Path().glob("t.*"))


def test_labels_reach_each_program_as_they_were_meant(run):
    labels = [r"\Omega_{\text{m}}", "${H}_0$ [km/s]"]
    gp.fit("one.csv", labels=labels, model="gaussian").save("p.json.gz")
    assert r"$\Omega_{\mathrm{m}}$" in run("table p.json.gz --format latex").out
    run("sample p.json.gz -n 50 --format getdist -o draws")
    assert r"{H}_0\mathrm{\ [km/s]}" in Path("draws.paramnames").read_text()
    read_back = pytest.importorskip("cobaya.yaml").yaml_load(run("config p.json.gz cobaya").out)
    assert [each["latex"] for each in read_back["params"].values()] == labels


def test_a_derived_parameter_that_is_mostly_constant(run):
    outcome = run('derive one.json "q=max(a,2.5)" -o q.json')
    assert outcome.status == 0 and "2.5" in outcome.out


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_sigterm_leaves_no_draft(tmp_path):
    script = (
        "import pathlib, signal; from gausspost.storage.files import replacing\n"
        "with replacing(pathlib.Path('out')): signal.raise_signal(signal.SIGTERM)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGTERM
    )
    assert not list(tmp_path.iterdir())
