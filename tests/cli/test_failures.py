"""A failure is one line, comes before the slow work, and changes no file."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from gausspost import api
from gausspost.errors import bounds_option, option, shell_spelling

COMMAND = [sys.executable, "-m", "gausspost"]
CASES = [
    ("fitt", 2, "fitt"),
    ("fit one.csv", 2, "--output"),
    ("fit one.csv -o x.json --bounds a=0", 2, "LOWER:UPPER"),
    ("fit one.csv -o x.json --bounds a=0:,a=1:", 2, "twice"),
    ("fit one.csv -o x.json --names a,b --rename a=c", 2, "not both"),
    ("fit one.csv -o x.json --passes 0", 2, "--passes"),
    ("fit none -o x.json", 1, "no file"),
    ("fit one.csv -o none/x.json", 1, "no folder"),
    ("fit one.csv -o .", 1, "a folder"),
    ("fit one.csv -o ''", 1, "path"),
    ("fit one.csv -o one.csv/x.json", 1, "no folder"),
    (f"fit one.csv -o {'x' * 300}", 1, "too long"),
    ("fit one.csv two.csv -o ./two.csv", 1, "one of the inputs"),
    ("fit one.csv -o link.png", 1, "one of the inputs"),
    ("fit run -o run.paramnames", 1, "one of the inputs"),
    ("info one.csv", 1, "not a saved posterior"),
    ("info none.json", 1, "no such file"),
    ("check one.json one.csv --plot link.png", 1, "one of the inputs"),
    ("check one.json one.csv --burn -1", 1, "burn must be"),
    ("plot one.json -o x.doc", 1, ".png"),
    ("plot one.json -p aa -o x.png", 1, "did you mean 'a'"),
    ("plot one.json --burn 0.3 -o x.png", 2, "--chain"),
    ("sample one.json -o one.json", 1, "one of the inputs"),
    ("sample one.json -p c", 1, "unknown parameter"),
    ("sample one.json --format getdist", 1, "-o"),
    ("sample one.json --format getdist -o run", 1, "root of a chain"),
    ("combine one.json -o x.json", 2, "two or more"),
    ("combine one.json two.json -o two.json", 1, "one of the inputs"),
    ("tension one.json", 2, "2"),
    ("evidence one.csv --log-post none", 1, "ln P"),
    ("demo -o one.csv", 1, "cannot make the folder"),
]


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


def test_bad_input(run, monkeypatch):
    monkeypatch.setattr(api, "fit", lambda *_, **__: pytest.fail("the fit began"))
    Path("link.png").symlink_to("one.csv")
    Path("run_1.txt").write_text("1 2.5 0.1 0.2\n" * 5)
    Path("run.paramnames").write_text("a\nb\n")
    before = contents()
    for line, status, cause in CASES:
        result = run(line)
        assert (result.status, result.out, len(result.err)) == (status, "", 1), (line, result)
        assert result.err[0].startswith("error: ") and cause in result.err[0], (line, result)
        assert contents() == before, line


def test_a_read_only_file_is_not_replaced(run, monkeypatch):
    Path("two.json").chmod(0o444)
    if os.access("two.json", os.W_OK):  # root may write anything
        monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != "two.json")
    assert "read-only" in run("fit one.csv -o two.json").err[0]


@pytest.mark.parametrize(
    ("error", "status", "cause"),
    [
        (KeyError("a\nb"), 1, "GAUSSPOST_DEBUG"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_nothing_gives_a_traceback(error, status, cause, run, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(api, "fit", fail)
    result = run("fit one.csv -o x.json")
    assert result.status == status and [cause in line for line in result.err if line] == [True]
    assert not Path("x.json").exists()


def test_a_closed_pipe_ends_the_command_quietly(run):
    line = [*COMMAND, "sample", "one.json", "-n", "1000000"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"a,b\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_behind_stdout(run):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "info", "one.json"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, b"error: no space left on device\n")


def test_remedies_name_options():
    def remedy():
        return [option("format", "getdist"), option("weights", False), option("passes")]

    assert remedy() == ["format='getdist'", "weights=False", "passes="]
    with shell_spelling():
        assert remedy() == ["--format getdist", "--weights none", "--passes"]
        assert bounds_option("x") == "--bounds x=LOWER:UPPER"
