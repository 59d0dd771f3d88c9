"""The file that CosmoSIS loads, by its path and outside any package."""

from typing import Any

from gausspost.interop.cosmosis.likelihood import Likelihood

setup = Likelihood


def execute(block: Any, likelihood: Likelihood) -> int:
    likelihood.add_to(block)
    return 0
