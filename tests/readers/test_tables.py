import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gausspost import GaussPostError, GaussPostWarning
from gausspost.readers import read
from gausspost.readers.text import lines as text

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")


def write(tmp_path, content, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(content.encode(encoding))
    return tmp_path / "table.csv"


@pytest.mark.parametrize("seed", range(300))
def test_any_way_of_saving_gives_the_same_chain(tmp_path, seed, monkeypatch):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    monkeypatch.setattr(text, "_BLOCK", pick(100, 1 << 20))
    n, d = pick(12, 40, 230), pick(1, 2, 5)
    values = rng.normal(size=(n, d)) * 10.0 ** rng.integers(-9, 4, d)
    style = pick("{!r}", "{:.8e}", "{:.7E}")
    cells = [[style.format(value) for value in row] for row in values.tolist()]
    values = np.array(cells, dtype=float)
    weights = rng.integers(1, 9, n)
    delimiter, mark = pick(*[(sep, ".") for sep in [",", ", ", ";", "\t", " ", "   "]], (";", ","))
    fortran, minus = pick("E", "E", "D"), pick("-", "-", "\u2212")
    rows = [
        [
            *(c.replace(".", mark).replace("E", fortran).replace("-", minus) for c in row),
            str(weight),
        ]
        for row, weight in zip(cells, weights, strict=True)
    ]
    names = ["Ωm", "w", "=a$", "x[0]", "H0"][:d]
    header = [*names, pick("weight", "Weight", "WEIGHTS")]
    if delimiter.strip(" ") and pick(True, False):
        header, rows = [pick("", "index"), *header], [[str(i), *row] for i, row in enumerate(rows)]
    comment = pick("", "", "#", "# ")
    if not comment and pick(True, False):
        header = [f'"{name}"' for name in header]
    elif header[0] == names[0]:
        comment = pick(comment, "%", "// ", "# columns: ")
        form = pick("{1}", "'{1}'", "{0}:{1}", "({0}) {1}")
        header = [form.format(*pair) for pair in enumerate(header, 1)]
    lines = [comment + delimiter.join(header), *map(delimiter.join, rows)]
    lines.insert(rng.integers(1, n), pick("", "  ", "# a remark", delimiter * d))
    lines[1:1] = pick([], ["# created 2026-01-01"], [delimiter.join(["km/s"] * len(header))])
    lines = pick([], ["Run 7 of the analysis, from May", ""], ["# made in 2024"]) + lines
    end = pick("\n", "\r\n", "\r")
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    path = write(tmp_path, end.join(lines) + pick(end, end * 2), encoding)
    if pick(True, False, False):
        path.write_bytes(gzip.compress(path.read_bytes()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the chain")
        chain = read(path)
    assert chain.names == names
    assert_array_equal(chain.samples, values)
    assert_array_equal(chain.weights, weights)


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1.5D-3", ".", 1.5e-3),
        ("2d2", ".", 200),
        ("0.25-120", ".", 0.25e-120),
        ("\u22120.946", ".", -0.946),
        ("69,781", ",", 69.781),
        ("1,462.83", ".", 1462.83),
        ("1.462,83", ",", 1462.83),
        ("1.462", ",", None),
        ("2024-101", ".", None),
        ("1.5-2", ".", None),
        ("1_000", ".", None),
    ],
)
def test_numbers(cell, mark, value):
    assert text.number(cell, mark) == value


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("1.5 2.5\n3.5 -4\n", ["x0", "x1"]),
        ("1,5 2,5\n3,5 -4,0\n", ["x0", "x1"]),
        ("0,1.5,2.5\n1,3.5,-4\n2,1.5,2.5\n", ["x0", "x1"]),
        (",0,1\n0,1.5,2.5\n1,3.5,-4\n", ["x0", "x1"]),
        ('"a" "b"\n"1" 1.5 2.5\n"2" 3.5 -4\n"3" 0.5 1\n', ["a", "b"]),
        ("a,b,\n1.5,2.5,\n3.5,-4,\n", ["a", "b"]),
        ("sep=;\na;b\n[km];[s]\n1,5;2,5\n3,5;-4", ["a", "b"]),
        ('Title,\n"H0 [km/s]","m, total"\n"1,5","2,5"\n"3,5",-4\n', ["H0 [km/s]", "m, total"]),
        ("omegam,H0\nnone,km/s/Mpc\n1.5,2.5\n3.5,-4\n", ["omegam", "H0"]),
        ("# a H0 [km/s/Mpc]\n1.5 2.5\n3.5 -4\n", ["a", "H0"]),
        ("# 1 a first one\n# 2 b\n1.5 2.5\n3.5 -4\n", ["a", "b"]),
        ("A report,\n1.5,2.5\n3.5,-4\n", ["x0", "x1"]),
        ("12 2\n" + "1.5 2.5\n3.5 -4\n" * 6, ["x0", "x1"]),
        ("a,b\n1.5,2.5\na,b\n3.5,-4\n", ["a", "b"]),
        ("# a, b\n1.5 2.5 # first\n3.5 -4\n", ["a", "b"]),
    ],
)
def test_layouts(tmp_path, content, names):
    chain = read(write(tmp_path, content))
    assert chain.names == names
    assert_array_equal(chain.samples[:2], [[1.5, 2.5], [3.5, -4]])


def test_pandas_round_trip(tmp_path, rng):
    frame = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a b", "c"]).sample(
        frac=1, random_state=0
    )
    frame.assign(label="some text").to_csv(tmp_path / "t.csv")
    with pytest.warns(GaussPostWarning, match="left out label"):
        assert_array_equal(read(tmp_path / "t.csv").samples, frame)


@pytest.mark.parametrize(
    ("content", "encoding", "options", "first"),
    [
        ("é;b\n1,5;2\n3,5;4\n", "cp1252", {"encoding": "cp1252"}, [1.5, 2]),
        ("a;b\n1,500;2,000\n3,500;4,250\n", "ascii", {"decimal": ","}, [1.5, 2]),
        ("a;b\n1,500;2,000\n3,500;4,250\n", "ascii", {"decimal": "."}, [1500, 2000]),
        ("-1,5\n3,25\n-2,75\n", "ascii", {"decimal": ","}, [-1.5]),
        ("1 2.5 3.5\n4 2.25 1.5\n", "ascii", {"format": "table"}, [1, 2.5, 3.5]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(tmp_path, content, encoding, options, first):
    path = write(tmp_path, content, encoding)
    with pytest.raises(GaussPostError, match=f"{next(iter(options))}="):
        read(path)
    assert_array_equal(read(path, **options).samples[0], first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no samples"),
        ("a,a\n1.5,2\n2.5,3\n", "more than once"),
        ("a,b\n1.5,2\n1.5\n" + "2.5,3\n" * 9, "line 3 .* 1 values"),
        ("a,b\n1.5,2\n1.5,two\n" + "2.5,3\n" * 9, "line 3 .*'two'"),
        ("a,b\n1.5,two\n" + "2.5,3\n" * 9, "line 2 .*'two'"),
        ("a,b\n" + "2.5,(3.5)\n" * 9, r"line 2 .*'\(3.5\)'"),
        ("a,b,c\n" + "2.5,3.5\n" * 9, "one name for each"),
        ("# weight and two more\n1.5 2.5 3.5\n2.5 3.5 1.5\n", "speaks of weights"),
        ("<!DOCTYPE html>\n1.5\n", "web page"),
        pytest.param("1.5," * 500_001 + "\n", "more columns than the limit", id="wide"),
        ("a,weight\n1.5,2\n2.5,-1\n", "negative"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(GaussPostError, match=message):
        read(write(tmp_path, content))


@pytest.mark.parametrize("missing", ["", "NA", "nan", "#N/A", "-inf"])
def test_missing_values_drop_their_row(tmp_path, missing):
    with pytest.warns(GaussPostWarning, match="1 row of 3 .* of a"):
        chain = read(write(tmp_path, f"a,b\n{missing},1\n1.5,2\n2.5,3\n"))
    assert_array_equal(chain.samples, [[1.5, 2], [2.5, 3]])


def test_rows_of_tiny_weight_keep_their_log_post(tmp_path, rng):
    x = rng.uniform(-30, 30, 5000)
    log_post = -0.5 * x * x
    table = np.c_[x, log_post, log_post]
    np.savetxt(tmp_path / "run.txt", table, header="x log_weight log_post")
    np.testing.assert_allclose(read(tmp_path / "run.txt").log_post, log_post)


def test_totals_are_no_samples(tmp_path, rng):
    x = rng.normal([0.3, 68], [0.02, 1], (100, 2))
    rows = "".join(f"{i},{a},{b}\n" for i, (a, b) in enumerate(x))
    totals = "{:.3f},{:.3f}\n".format(*x.sum(axis=0))
    assert_array_equal(read(write(tmp_path, f"id,a,b\n{rows}Total,{totals}")).samples, x)
    with pytest.warns(GaussPostWarning, match="totals"):
        assert_array_equal(read(write(tmp_path, f"id,a,b\n{rows}100,{totals}")).samples, x)


@pytest.mark.parametrize("form", ["a,b\n{}100,100\n", "a,b\n30.5,6800.5\n{}"])
def test_a_row_far_from_all_others_at_either_end(tmp_path, rng, form):
    x = rng.normal([0.3, 68], [0.02, 0.1], (100, 2))
    with pytest.warns(GaussPostWarning, match="totals or counts"):
        chain = read(write(tmp_path, form.format("".join(f"{a},{b}\n" for a, b in x))))
    assert_array_equal(chain.samples, x)


def test_a_file_that_unpacks_without_end_is_refused(tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"1.5," * 2**20) * 1000)
    with pytest.raises(GaussPostError, match="limit"):
        read(tmp_path / "t.gz")
