import os

import pytest

# Compiling is most of these tests' time.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")


@pytest.fixture
def double():
    with pytest.importorskip("jax").enable_x64(True):
        yield


@pytest.fixture
def single():
    with pytest.importorskip("jax").enable_x64(False):
        yield


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
