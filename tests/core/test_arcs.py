import numpy as np

from rotation_inspector.core.arcs import compute_swept_arc
from support import assert_close, make_random_rotations


def test_compute_swept_arc_ends_at_rotated_start():
    for rotation in make_random_rotations(20, seed=7):
        arc = compute_swept_arc(rotation.as_rotvec() / rotation.magnitude(), rotation.magnitude())
        assert_close(arc[-1], rotation.apply(arc[0]))
        assert_close(arc @ rotation.as_rotvec(), 0)


def test_compute_swept_arc_is_empty_for_zero_angle():
    assert len(compute_swept_arc(np.array([1.0, 0, 0]), 0)) == 0
