"""The gradient samplers' coordinates, by quadrature against draws that plain rejection made."""

import numpy as np
import pytest
from interop.supports import SUPPORTS, density

from gausspost.interop.unconstrained import Kit, Unconstrained


@pytest.mark.parametrize("name", SUPPORTS)
def test_all_of_space_maps_onto_the_support_with_the_right_density(name):
    post = density(*SUPPORTS[name])
    coordinates, kit = Unconstrained(post), Kit.of(post)
    reach = np.array([14 if post.periodic else 4.5, 4.5])
    nodes = (np.arange(40) + 0.5) / 20 - 1
    u = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * reach + 0.01
    x, log_density = coordinates.enter(kit, u)
    inside = post.inside(x)
    assert inside.mean() < 0.99 if name == "ring" else inside.mean() > 0.995
    weights = inside * np.exp(log_density - post.support.log_mass) * np.prod(reach / 20)
    assert weights.sum() == pytest.approx(1, abs=0.02)
    draws = post.sample(100_000, 1)
    mean, width = draws.mean(axis=0), draws.std(axis=0)
    z = (x - mean) / width
    moments = np.average(np.c_[z, z**2], 0, weights)
    np.testing.assert_allclose(moments, [0, 0, 1, 1], atol=0.04)
    there_and_back = coordinates.enter(kit, coordinates.leave(kit, draws[:100]))[0]
    np.testing.assert_allclose(there_and_back, draws[:100], atol=1e-5)
