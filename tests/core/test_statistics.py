"""Tests of statistics of sets of rotations."""

import numpy as np

from rotation_inspector.core.statistics import measure_spread
from support import assert_close, make_random_rotations, make_rotation

ROTATIONS = make_random_rotations(20, seed=3).as_matrix()
WORLD = make_rotation((1, 2, 3), 40)


def test_measure_spread_detects_single_axis_rotation():
    single_axis_rotations = np.array([WORLD @ make_rotation("z", degrees) for degrees in (-30, 30)])
    assert_close(measure_spread(single_axis_rotations), [np.radians(30), 0])
    assert measure_spread(ROTATIONS)[1] > 1
