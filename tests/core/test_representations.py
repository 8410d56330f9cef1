import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError
from rotation_inspector.core.representations import (
    ANGLE_UNITS,
    REPRESENTATIONS,
    filter_by_value_count,
    get_representation,
    summarize_representations,
)

ROTATIONS = Rotation.random(20, random_state=3)


def encode_with_scipy(name):
    """Return `ROTATIONS` as rows in the representation `name`, computed by SciPy."""
    kind, _, suffix = name.partition("_")
    degrees = name.endswith("degrees")
    vectors = ROTATIONS.as_rotvec(degrees=degrees)
    angles = np.linalg.norm(vectors, axis=1, keepdims=True)
    axes = suffix[:3] if suffix not in ANGLE_UNITS else "xyz"
    match kind:
        case "quaternion":
            return ROTATIONS.as_quat()[:, ["xyzw".index(component) for component in suffix]]
        case "axis":
            return np.hstack([vectors / angles, angles])
        case "angle":
            return np.hstack([angles, vectors / angles])
        case "rotation":
            return vectors
        case "matrix":
            return (ROTATIONS if suffix == "rows" else ROTATIONS.inv()).as_matrix().reshape(-1, 9)
        case "euler":
            return ROTATIONS.as_euler(axes, degrees)[:, [axes.index(axis) for axis in "xyz"]]
        case "rotator":
            return (ROTATIONS.as_euler("xyz", degrees) * [-1, -1, 1])[:, [1, 2, 0]]
    return ROTATIONS.as_euler(axes if kind == "fixed" else axes.upper(), degrees)


@pytest.mark.parametrize("name", REPRESENTATIONS)
def test_to_matrices_matches_scipy(name):
    values = encode_with_scipy(name)
    assert REPRESENTATIONS[name] in filter_by_value_count(values.shape[1])
    np.testing.assert_allclose(REPRESENTATIONS[name].to_matrices(values), ROTATIONS.as_matrix(), atol=1e-12)


@pytest.mark.parametrize("name", REPRESENTATIONS)
def test_with_unit_changes_only_unit(name):
    representation = REPRESENTATIONS[name]
    degrees_id = name.replace("radians", "degrees") if name != "rotation_vector" else f"{name}_degrees"
    assert representation.with_unit("degrees").id == degrees_id
    assert representation.with_unit("degrees").with_unit(representation.unit) is representation
    assert get_representation(representation.label) is get_representation(name) is representation


def test_to_matrices_uses_euler_order_of_convention():
    angles = ROTATIONS.as_euler("zxy")[:, [1, 2, 0]]
    np.testing.assert_allclose(
        REPRESENTATIONS["euler_radians"].to_matrices(angles, "unity"), ROTATIONS.as_matrix()
    )


@pytest.mark.parametrize("name", ["quaternion_xyzw", "axis_angle_degrees"])
def test_to_matrices_returns_nan_for_invalid_row(name):
    rows = np.array([[0, 0, 0, 0 if name == "quaternion_xyzw" else 90], [0, 0, 1, 1]], float)
    assert np.isnan(REPRESENTATIONS[name].to_matrices(rows)).all(axis=(1, 2)).tolist() == [True, False]


def test_get_representation_error_lists_valid_forms():
    with pytest.raises(RotationError, match=r"Unknown form 'quat'.*quaternion_wxyz.*or an Euler order"):
        get_representation("quat")
    assert summarize_representations([REPRESENTATIONS["fixed_xyx_degrees"]]).endswith('("fixed_xyx_degrees")')
