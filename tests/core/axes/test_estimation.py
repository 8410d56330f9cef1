import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError
from rotation_inspector.core.axes.estimation import estimate_shape_axes
from support import get_shared_file, make_random_rotations, make_rotation
from support.shapes import (
    make_box,
    make_chair,
    make_hulls,
    make_room_scan,
    make_sphere,
    measure_cube_error,
    subdivide,
)

ROTATIONS = make_random_rotations(3, seed=7).as_matrix()
NO_POINTS = np.empty((0, 3))
NO_TRIANGLES = np.empty((0, 3), int)


def estimate_mesh(mesh, rotation=None):
    vertices, triangles = mesh
    return estimate_shape_axes(vertices if rotation is None else vertices @ rotation.T, triangles, NO_POINTS)


def make_cylinder(heading_degrees=0):
    angles = np.radians(np.arange(0, 360, 15) + heading_degrees)
    return make_hulls(np.array([(np.cos(angle), np.sin(angle), z) for angle in angles for z in (0, 3)]))


@pytest.mark.parametrize("rotation", ROTATIONS)
@pytest.mark.parametrize("mesh", [make_box(), make_box((1, 1, 1)), make_box((1, 50, 0.01)), make_chair()])
def test_estimate_recovers_rotation_nearest_identity(mesh, rotation):
    estimate = estimate_mesh(mesh, rotation)
    assert estimate.is_reliable
    assert measure_cube_error(estimate.matrix, rotation) < 0.03
    angle = np.degrees(Rotation.from_matrix(estimate.matrix).magnitude())
    assert angle == pytest.approx(measure_cube_error(estimate.matrix, np.eye(3)))


@pytest.mark.parametrize("degrees", [0.2, 1, 3])
def test_estimate_detects_small_tilt(degrees):
    for axis in ("z", (1, 2, 3)):
        rotation = make_rotation(axis, degrees)
        assert measure_cube_error(estimate_mesh(make_chair(), rotation).matrix, rotation) < 0.03


@pytest.mark.parametrize("mesh", [make_box(), make_chair(), make_cylinder(heading_degrees=4)])
def test_estimate_is_exact_identity_for_aligned_shape(mesh):
    assert np.array_equal(estimate_mesh(mesh).matrix, np.eye(3))


def test_estimate_finds_cylinder_axis():
    estimate = estimate_mesh(make_cylinder(), ROTATIONS[0])
    assert np.abs(estimate.matrix.T @ ROTATIONS[0][:, 2]).max() > np.cos(np.radians(0.03))


def test_estimate_is_deterministic():
    first, second = (estimate_mesh(make_chair(), ROTATIONS[0]) for _ in range(2))
    assert np.array_equal(first.matrix, second.matrix)


@pytest.mark.parametrize("level_count", [1, 3, 6])
def test_estimate_is_independent_of_tessellation(level_count):
    mesh = make_chair()
    for _ in range(level_count):
        mesh = subdivide(*mesh)
    assert measure_cube_error(estimate_mesh(mesh, ROTATIONS[1]).matrix, ROTATIONS[1]) < 0.03


@pytest.mark.parametrize(("scale", "offset"), [(1e-4, 0), (1e4, 0), (1, 1e6)])
def test_estimate_is_independent_of_scale_and_position(scale, offset):
    vertices, triangles = make_chair()
    estimate = estimate_mesh((vertices * scale + offset, triangles), ROTATIONS[2])
    assert measure_cube_error(estimate.matrix, ROTATIONS[2]) < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_estimate_recovers_noisy_cluttered_room(seed):
    estimate = estimate_shape_axes(NO_POINTS, NO_TRIANGLES, make_room_scan(seed) @ ROTATIONS[seed].T)
    assert estimate.is_reliable
    assert measure_cube_error(estimate.matrix, ROTATIONS[seed]) < 0.5


def test_estimate_recovers_noisy_mesh():
    vertices, triangles = subdivide(*subdivide(*subdivide(*subdivide(*subdivide(*make_box())))))
    vertices += np.random.default_rng(0).normal(0, 0.005, vertices.shape)
    estimate = estimate_mesh((vertices, triangles), ROTATIONS[0])
    assert estimate.is_reliable
    assert measure_cube_error(estimate.matrix, ROTATIONS[0]) < 0.5


@pytest.mark.parametrize(
    "arguments",
    [
        (*make_sphere(), NO_POINTS),
        (*make_hulls(np.random.default_rng(1).normal(size=(20_000, 3)) * (1, 1.2, 1.5)), NO_POINTS),
        (NO_POINTS, NO_TRIANGLES, np.random.default_rng(0).normal(size=(5000, 3))),
        (NO_POINTS, NO_TRIANGLES, np.outer(np.arange(100.0), (1, 2, 3))),
        (NO_POINTS, NO_TRIANGLES, np.ones((1, 3))),
        (np.ones((3, 3)), np.array([[0, 1, 2]]), NO_POINTS),
    ],
    ids=["sphere", "rock", "noise", "line", "point", "degenerate triangle"],
)
def test_estimate_is_unreliable_without_axes(arguments):
    assert not estimate_shape_axes(*arguments).is_reliable


@pytest.mark.parametrize(
    ("points", "message"), [(NO_POINTS, "no geometry"), (np.full((4, 3), np.nan), "finite")]
)
def test_estimate_rejects_invalid_geometry(points, message):
    with pytest.raises(RotationError, match=message):
        estimate_shape_axes(NO_POINTS, NO_TRIANGLES, points)


@pytest.mark.parametrize("name", ["kaykit-Mage", "kenney-character", "khronos-BoomBox", "khronos-Lantern"])
def test_estimate_recovers_public_model(name):
    with np.load(get_shared_file(f"samples/shapes/{name}.npz")) as arrays:
        estimate = estimate_mesh((arrays["vertices"], arrays["triangles"]), ROTATIONS[0])
    assert measure_cube_error(estimate.matrix, ROTATIONS[0]) < 1
