"""Cobaya's model as the target. tests/backends has the same with CAMB."""

import numpy as np
import pytest
from refine.known_target import rows
from scipy import stats

import gausspost as gp

get_model = pytest.importorskip("cobaya.model").get_model
INFO = {
    "likelihood": {"data": "lambda x, c: stats.norm.logpdf([x, c], [2, 1]).sum()"},
    "params": {
        "c": {"prior": {"dist": "norm", "loc": 0, "scale": 1}},
        "x": {"prior": {"min": -10, "max": 10}, "renames": ["a"], "latex": "X"},
        "s": {"derived": "lambda x, c: x + c"},
    },
}


@pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
@pytest.mark.parametrize("built", [False, True])
def test_the_model_gives_parameters_priors_and_columns(built):
    start = gp.fit(rows(), model="gaussian") if built else rows()
    found = gp.refine(start, get_model(INFO) if built else INFO, effective_size=300)
    post = found.posterior
    assert (post.names, post.labels[0], found.chain.names[2:]) == (["x", "c"], "X", ["s"])
    assert post.summary()["s"].mean == pytest.approx(2.5, abs=0.03)
    log_z = stats.norm.logpdf(1, 0, 2**0.5) - np.log(20)
    assert found.evidence.absolute and found.evidence.log_z == pytest.approx(log_z, abs=0.08)
    log_b = stats.norm.logpdf(1) - stats.norm.logpdf(1, 0, 2**0.5)
    assert gp.savage_dickey(post, {"c": 0}).log_b == pytest.approx(log_b, abs=0.03)


def test_an_exception_in_a_likelihood_is_not_taken_for_zero():
    info = INFO | {"likelihood": {"data": "lambda x, c: -((x - 2) ** 2) / 2 - 0 / int(c < 0)"}}
    with pytest.warns(gp.ConvergenceWarning, match="ZeroDivisionError"):
        assert not gp.refine(rows(), info, effective_size=100).reliable
