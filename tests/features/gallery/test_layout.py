"""Placement of new objects."""

import numpy as np
import pytest

from rotation_inspector.features.gallery.layout import find_free_position
from support.scenes import add_cube

pytestmark = pytest.mark.usefixtures("empty_scene")


@pytest.mark.parametrize("seed", range(5))
def test_find_free_position_avoids_all_solids(seed):
    rng = np.random.default_rng(seed)
    positions = [(0, 0, 0), *rng.uniform((0, -2, -2), (12, 2, 2), (5, 3))]
    for position in positions:
        add_cube(location=position, scale=(2, 2, 2))
    assert np.abs(np.subtract(positions, find_free_position(2))).max(axis=1).min() > 2
