"""Tests of `explain_difference`."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, explain_difference
from support import assert_close, make_random_rotations, make_rotation

AXIS_PERMUTATIONS = Rotation.create_group("O").as_matrix().round()
POSES = make_random_rotations(40, seed=1)
ROTATIONS = POSES.as_matrix()


def add_noise(matrices, rng, degrees=0.5):
    return (
        Rotation.from_rotvec(rng.normal(0, degrees, (len(matrices), 3)), degrees=True).as_matrix() @ matrices
    )


@pytest.mark.parametrize("free_frames", ["", "W", "L", "WL"])
@pytest.mark.parametrize("seed", range(8))
def test_explain_difference_recovers_transform_despite_outliers(seed, free_frames):
    rng = np.random.default_rng(seed)
    inverted = seed % 2 == 1
    offsets = make_rotation((1, 2, 3), 40), make_rotation((3, -1, 2), 25)
    world, local = (
        rng.choice(AXIS_PERMUTATIONS) @ (offset if factor in free_frames else np.eye(3))
        for factor, offset in zip("WL", offsets, strict=True)
    )
    other = world.T @ add_noise(ROTATIONS, rng) @ local
    other[:4] = make_random_rotations(4, seed + 50).as_matrix()
    other = other.swapaxes(1, 2) if inverted else other
    (explanation,) = explain_difference(ROTATIONS, other)
    assert explanation.inverted == inverted
    assert_close([explanation.world, explanation.local], [world, local], 0.01 if free_frames else 0)
    assert 0.6 < np.degrees(explanation.error) < 1.1
    assert "4 of 40 poses are outliers" in explanation.description
    assert explanation.description.count("from the nearest axis permutation") == len(free_frames)
    assert_close(eval(explanation.code, {"np": np, "other": other})[4:], ROTATIONS[4:], 0.05)  # noqa: S307


@pytest.mark.parametrize(
    ("other", "expected_text"),
    [
        (ROTATIONS, "the same as the reference"),
        ((ROTATIONS @ np.diag([1, -1, -1])).swapaxes(1, 2), "world-to-camera, in OpenCV's camera axes"),
        (
            make_rotation("x", -90) @ ROTATIONS @ make_rotation("x", 90),
            "in glTF's Y-up axes, where the reference is in Blender's",
        ),
        (make_rotation("x", -90) @ ROTATIONS, "Y-up axes for a camera"),
        (np.diag([1, -1, 1]) @ ROTATIONS @ np.diag([1, -1, 1]), "in Unreal's axes"),
        (make_rotation("z", 90) @ ROTATIONS, "the reference's (x, y, z) are its (y, −x, z)"),
        (
            Rotation.from_quat(POSES.as_quat()[:, [3, 0, 1, 2]]).as_matrix(),
            "have w first, but were read as w last",
        ),
        (
            Rotation.from_quat(POSES.as_quat()[:, [1, 2, 3, 0]]).as_matrix(),
            "have w last, but were read as w first",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_explain_difference_describes_known_conversions(other, expected_text):
    (explanation,) = explain_difference(ROTATIONS, other)
    assert expected_text in explanation.description
    assert explanation.error < 1e-9


def test_explain_difference_lists_ties_simplest_first_for_one_pose():
    explanations = explain_difference(make_rotation("z", 90), make_rotation("z", 90))
    assert len(explanations) == 48
    assert explanations[0].code == "other"
    assert "Tied with 47" in explanations[0].description


@pytest.mark.parametrize("world", [AXIS_PERMUTATIONS[7], make_rotation((1, 2, 3), 40)])
def test_explain_difference_reports_ambiguity_of_single_axis_motion(world):
    reference = np.array([make_rotation("z", degrees) for degrees in range(0, 200, 5)])
    explanations = explain_difference(reference, add_noise(world @ reference, np.random.default_rng(0), 0.2))
    assert len(explanations) > 1
    assert all("too close to a single axis" in candidate.description for candidate in explanations)


@pytest.mark.parametrize("pose_count", [2, 3, 4, 8, 9, 30, 3000])
def test_explain_difference_rejects_unrelated_rotations(pose_count):
    for seed in range(5):
        first, second = np.split(make_random_rotations(2 * pose_count, seed).as_matrix(), 2)
        assert explain_difference(first, second) == []


def test_explain_difference_rejects_free_frame_for_static_sequences():
    rng = np.random.default_rng(0)
    assert explain_difference(add_noise(ROTATIONS[[0] * 50], rng), add_noise(ROTATIONS[[1] * 50], rng)) == []


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (ROTATIONS[:5], "got 5"),
        (-ROTATIONS, "`other`.*index 0 is mirrored"),
        (ROTATIONS[:0], "shape"),
        ("text", "real numbers"),
    ],
)
def test_explain_difference_rejects_invalid_input(other, message):
    with pytest.raises(RotationError, match=message):
        explain_difference(ROTATIONS, other)


NED_ROTATIONS = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ ROTATIONS @ np.diag([1, -1, -1])


@pytest.mark.parametrize(
    "other",
    [NED_ROTATIONS, make_rotation("z", 25) @ NED_ROTATIONS],
    ids=["same heading", "different heading"],
)
def test_explain_difference_distinguishes_ned_from_opencv(other):
    (explanation,) = explain_difference(ROTATIONS, other)
    assert "north-east-down" in explanation.description
    assert "OpenCV" not in explanation.description


def test_explain_difference_attributes_inversion_to_simpler_input():
    (explanation,) = explain_difference((ROTATIONS @ np.diag([1, -1, -1])).swapaxes(1, 2), ROTATIONS)
    assert explanation.description.startswith("The reference is world-to-camera, in OpenCV's camera axes")


def test_explain_difference_names_no_tool_for_large_residual():
    (explanation,) = explain_difference(ROTATIONS, add_noise(NED_ROTATIONS, np.random.default_rng(0), 6))
    assert "approximately" in explanation.description
    assert "residual is large" in explanation.description
    assert "north" not in explanation.description


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("row_count", [3, 4])
@pytest.mark.parametrize(
    ("world", "local"),
    [
        (np.eye(3), AXIS_PERMUTATIONS[3]),
        (make_rotation((1, 2, 3), 40), AXIS_PERMUTATIONS[9]),
        (np.diag([1, -1, 1]),) * 2,
    ],
    ids=["body permutation", "free world frame", "left-handed"],
)
def test_explain_difference_code_converts_full_poses(world, local, row_count, inverted):
    poses = np.tile(np.eye(4), (40, 1, 1))
    factors = np.tile(np.eye(4), (2, 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = ROTATIONS, np.random.default_rng(0).normal(size=(40, 3))
    factors[:, :3, :3] = world, local
    other = factors[0].T @ poses @ factors[1]
    other = (np.linalg.inv(other) if inverted else other)[:, :row_count]
    for argument in (other, other.tolist()):
        (explanation,) = explain_difference(poses, argument)
        assert_close(eval(explanation.code, {"np": np, "other": argument}), poses[:, :row_count])  # noqa: S307


@pytest.mark.parametrize("axis", ["x", "y", "z"])
def test_explain_difference_names_no_engine_for_rotated_model(axis):
    for degrees in (90, -90):
        (explanation,) = explain_difference(ROTATIONS, ROTATIONS @ make_rotation(axis, degrees))
        assert not {"Unity's", "Unreal's"}.intersection(explanation.description.split())
