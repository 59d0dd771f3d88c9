"""Tables, figures and notebook views."""

import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from known import gaussian
from matplotlib import pyplot
from scipy import stats

import gausspost as gp
from gausspost.results.latex import label_as_latex

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
ODD = ["=1+1", "[a]_b & 5% #$", "<b>x</b>|*y*", "Ω_m é 宇\n~^", r"\input{secret}"]
LABELS = [r"\Omega_{\rm b} h^2", "a_b_c", "x^2^3", r"\frac{1", r"\def\a{b}"]


@pytest.fixture(scope="module")
def odd():
    return gaussian(np.zeros(5), np.eye(5), names=ODD)


def cell(post, name="a", **options):
    return gp.table([post], [name], **options).splitlines()[1].removeprefix(name).strip()


@pytest.mark.parametrize(
    ("mean", "std", "shown"),
    [
        (67.364, 0.542, "67.36 ± 0.54"),
        (0.022371, 0.000151, "0.02237 ± 0.00015"),
        (2.1e-9, 3.02e-11, "(2.100 ± 0.030)e-9"),
        (-5003, 211, "-5000 ± 210"),
        (3.2e14, 1.51e13, "(3.20 ± 0.15)e14"),
    ],
)
def test_rounding(mean, std, shown):
    assert cell(gaussian([mean], [[std**2]])) == shown


def test_limits_and_unequal_errors():
    half = gaussian([0], [[0.06**2]], bounds={"a": (0, None)})
    assert cell(half, level=0.95) == "< 0.118"
    assert cell(gaussian([0], [[1]], bounds={"a": (-0.1, 0.1)})) == "no limit"
    # The shortest 68% of this log-normal is [0.445, 1.364], and its mean is 1.133.
    skewed = gaussian([0], [[1]]).derive({"s": "exp(a / 2)"})
    assert cell(skewed, "s") == "1.13 +0.23 -0.69"
    assert "$1.13^{+0.23}_{-0.69}$" in gp.table(skewed, "s", format="latex")


def test_a_posterior_a_joint_a_chain_and_a_file_side_by_side(tmp_path):
    post = gaussian([1, 0], np.eye(2))
    post.save(tmp_path / "saved.json")
    chain = gp.Chain(np.random.default_rng(0).normal(3, 0.5, 20_000), names=["a"])
    joint = gp.combine(post, {"a": stats.norm(2, 1)})
    sources = {"P": post, "J": joint, "C": chain, "F": tmp_path / "saved.json"}
    result = gp.table(sources, format="csv")
    a, b = csv.DictReader(io.StringIO(result))
    for title, (mean, std) in {
        "P": (1, 1),
        "J": (1.5, 0.5**0.5),
        "C": (3, 0.5),
        "F": (1, 1),
    }.items():
        found = [float(a[f"{title} {key}"]) for key in ("mean", "lower 68%", "upper 68%")]
        assert found == pytest.approx([mean, mean - std, mean + std], abs=0.03)
    assert b["C mean"] == "" and result.reliable
    assert result.intervals["C"]["a"].error == pytest.approx(0.75 / 20_000**0.5, rel=0.3)


def test_an_unreliable_entry_is_marked_in_every_format():
    post = gaussian([0], [[1]], size=100)
    for format, mark in {"text": "†", "markdown": "†", "csv": "false", "latex": "dagger"}.items():
        with pytest.warns(gp.ExtrapolationWarning):
            result = gp.table([post], level=0.99, format=format)
        assert mark in result and not result.reliable and result.notes[0].code == "extrapolation"


def test_another_codes_names_are_converted():
    post = gaussian([0.7], [[1e-4]], names=["h0"], format="cosmosis")
    assert cell(post, "H0") == "70.00 ± 0.99"


def test_one_name_with_two_meanings_is_a_doubt():
    runs = [
        gaussian([mean], [[1e-6]], names=["omega_b"], format=format)
        for mean, format in [(0.049, "cosmosis"), (0.0224, "montepython")]
    ]
    with pytest.warns(gp.ParameterWarning, match="omega_b means"):
        assert not gp.table(runs).reliable


def test_names_stay_text_in_a_spreadsheet_and_in_markdown(odd):
    header, *rows = csv.reader(io.StringIO(gp.table({"@cmd": odd}, format="csv")))
    assert [row[0].strip() for row in rows] == [name.replace("\n", " ") for name in ODD]
    assert not any(text[0] in "=+-@" for text in (*header, *(row[0] for row in rows)))
    lines = gp.table({"a|b": odd}, format="markdown").splitlines()
    assert [line.replace(r"\|", "").count("|") for line in lines] == [3] * 7
    assert r"\<b\>x\</b\>\|\*y\*" in lines[4]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_whatever_the_names(odd, tmp_path):
    labelled = gaussian(np.zeros(5), 1e-18 * np.eye(5), names="abcde", labels=LABELS, size=100)
    with pytest.warns(gp.ExtrapolationWarning):
        text = gp.table({r"$\Lambda$CDM × 5% ^^M": odd, "$": labelled}, level=0.99, format="latex")
    assert r"$\Omega_{\rm b} h^2$" in text and r"$\Lambda$CDM $\times$ 5\%" in text
    assert r"\input" not in text and r"\def" not in text
    marks = [
        r"a",
        r"1",
        r" ",
        r"_",
        r"^",
        r"{",
        r"}",
        r"'",
        r"(",
        r"\,",
        r"\rm",
        r"\frac",
        r"\sqrt",
        r"\hat",
        r"\mathrm",
        r"\left(",
        r"\right)",
        r"\ln",
        r"\mu",
    ]
    rng = np.random.default_rng(0)
    random = (
        label_as_latex("x", "".join(rng.choice(marks, rng.integers(1, 7)))) for _ in range(20_000)
    )
    body = "\n\n".join([text, *sorted(set(random))])
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "t.tex").write_text(page, "ascii")
    command = [
        "pdflatex",
        "-halt-on-error",
        "-interaction=nonstopmode",
        "-no-shell-escape",
        "t.tex",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-1500:]


def test_notebook_views_keep_names_as_text(odd):
    name = ODD[2]
    joint = gp.combine(odd, {name: stats.norm()})
    results = odd.interval(name), odd.best_fit(), odd.significance({name: 1}), odd.profile(name)
    for each in odd, joint, gp.table(odd, [name]), *results:
        tree = ElementTree.fromstring(each._repr_html_())
        assert tree.find(".//td") is not None and tree.find(".//b") is None
        assert name in "".join(tree.itertext())


def test_only_the_part_of_a_contour_beyond_the_chain_is_dashed():
    def dashed(figure):
        lines = [
            each for ax in figure.axes for each in ax.lines if each.get_gid() == "extrapolated"
        ]
        return np.concatenate([[], *(line.get_xdata() for line in lines)])

    post = gaussian([0, 0], np.eye(2), size=2000)
    assert not len(dashed(post.plot()))
    figure = gp.plot([post, gp.combine(post, {"a": stats.norm(4, 1)})], markers={"a": -7})
    # Ten of 2,000 samples lie beyond 2.81σ, and the 95% contour reaches 2 + 2.45 / √2.
    assert np.nanmin(dashed(figure)) == pytest.approx(2.81, abs=0.2)
    assert np.nanmax(dashed(figure)) == pytest.approx(3.73, abs=0.15)
    assert all(ax.get_xlim()[0] < -7 for ax in figure.axes if ax.get_xlabel() == "a")
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"format": "html"}, "format must be one of"),
        ({"params": ["q"]}, "unknown parameter 'q'"),
        ({"labels": ["a", "b"]}, "one label for each"),
        ({"level": 68}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused(odd, options, cause):
    with pytest.raises(gp.GaussPostError, match=cause):
        gp.table([odd], **options)
