"""Inference of a trajectory's body type, axis convention, sensor mounting and world up axis."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.conventions import CONVENTIONS, AxisMapping, TargetKind, get_axis_mapping
from ..core.conversions import compute_angular_distance
from ..core.diagnostics import Diagnostic, create_info, suggest_options
from ..core.formatting import format_vector
from ..core.orientations import ORIENTATION_NAMES, get_orientation_matrix
from ..core.up_estimation import (
    AXIS_VECTORS,
    CAMERA,
    CAMERA_IN_VEHICLE,
    VEHICLE,
    UpEstimate,
    compute_forward_fraction,
    compute_rotation_to_z,
    compute_uprightness,
    estimate_up,
    find_dominant_axis,
    get_axis_name,
)
from .loader import LoadedTrajectory
from .model import BodyType, Trajectory
from .options import AUTO
from .sources.slam import EUROC, EUROC_IMU_ORIENTATION, EUROC_IMU_UP_VECTOR, TUM

IDENTITY_MOUNTING = "rightUp"
JITTER_TOLERANCE = 0.02
"""The largest path extent, in the file's length unit, at which a body is considered stationary."""

_MAX_SAMPLE_SIZE = 2000
_TYPICAL_UP_AXES = {("opencv", "camera"): ("Z", "-Y")}  # Most SLAM systems use the first camera's frame.


class UpAxis(NamedTuple):
    """The up axis of a file's world frame."""

    name: str  # such as "-Y", or the coordinates of an oblique axis
    rotation: Array  # (3, 3), maps the axis, expressed in Blender's axes, to +Z
    basis: str = ""  # a phrase for the import summary, unless the user or the format specifies the axis


def get_body_axes(trajectory: Trajectory) -> AxisMapping:
    """Return the mapping between Blender's axes and those of `trajectory`, for its body type."""
    target_kind: TargetKind = "camera" if trajectory.body_type == "camera" else "object"
    return get_axis_mapping(CONVENTIONS[trajectory.convention], target_kind, None)


def get_target_axes(trajectory: LoadedTrajectory, target_kind: TargetKind, is_airplane: bool) -> AxisMapping:
    """Return the mapping between the axes of a `target_kind` and those of `trajectory`.

    Unless the user set the convention, a camera's view direction is aligned with a vehicle's forward axis.
    `is_airplane` is True if the target is the built-in airplane model.
    """
    axes = get_axis_mapping(CONVENTIONS[trajectory.convention], target_kind, None)
    if trajectory.source_info.options.convention:
        return axes
    body_axes = get_body_axes(trajectory)
    if trajectory.body_type == "body" and target_kind == "camera":
        return AxisMapping(body_axes.world, body_axes.local @ CAMERA_IN_VEHICLE)
    if trajectory.body_type == "camera" and is_airplane:
        return AxisMapping(body_axes.world, body_axes.local @ CAMERA_IN_VEHICLE.T)
    return axes


def _convert_to_blender_axes(trajectory: Trajectory) -> tuple[Array, Array | None]:
    """Return the (n, 3, 3) rotations and (n, 3) positions of `trajectory` in Blender's axes."""
    axes = get_body_axes(trajectory)
    positions = None if trajectory.positions is None else trajectory.positions @ axes.world
    return axes.to_blender(trajectory.rotations), positions


def _has_translation(trajectory: Trajectory) -> bool:
    """True if `trajectory` has at least three positions that span more than `JITTER_TOLERANCE`."""
    if trajectory.positions is None or len(trajectory) <= 2:
        return False
    return bool(np.ptp(trajectory.positions, axis=0).max() > JITTER_TOLERANCE)


def _is_horizontal_path(trajectory: Trajectory) -> bool:
    """True if the positions vary less than half as much along Z as along both X and Y."""
    assert trajectory.positions is not None
    x_deviation, y_deviation, z_deviation = trajectory.positions.std(axis=0)
    return bool(2 * z_deviation < min(x_deviation, y_deviation))


def _is_first_position_near_origin(trajectory: Trajectory, extent_fraction: float) -> bool:
    """True if the first position is near the origin, or if `trajectory` has no positions.

    The tolerance is `extent_fraction` times the longest side of the positions' bounding box.
    """
    positions = trajectory.positions
    if positions is None:
        return True
    return bool(np.abs(positions[0]).max() <= extent_fraction * np.ptp(positions, axis=0).max())


def _is_first_pose_identity(trajectory: Trajectory) -> bool:
    """True if the first pose of `trajectory` is approximately the identity, and so defines the world frame.

    The pose that results from removing the EuRoC sensor mounting from the identity is also accepted.
    """
    identities = np.eye(3), get_mounting_rotation(trajectory, EUROC_IMU_ORIENTATION).T
    return _is_first_position_near_origin(trajectory, 0.02) and any(
        compute_angular_distance(trajectory.rotations[0], identity) < np.radians(1) for identity in identities
    )


def _is_first_pose_near_identity(trajectory: Trajectory) -> bool:
    """True if the first pose of `trajectory` is within 30° of the identity and near the origin.

    The world frame may then be that of a slightly earlier pose, which SLAM systems often omit from the file.
    """
    angle = compute_angular_distance(trajectory.rotations[0], np.eye(3))
    return _is_first_position_near_origin(trajectory, 1) and bool(angle < np.radians(30))


# Sensor mounting


def get_mounting_rotation(trajectory: Trajectory, mounting: str) -> Array:
    """Return the (3, 3) sensor-to-body rotation named `mounting`, in the axes of `trajectory`."""
    local_axes = CONVENTIONS[trajectory.convention].local
    rotation: Array = local_axes @ get_orientation_matrix(mounting) @ local_axes.T
    return rotation


def remove_mounting(trajectory: LoadedTrajectory, mounting: str) -> LoadedTrajectory:
    """Convert the sensor poses in `trajectory` to body poses, for the orientation named `mounting`."""
    return replace(trajectory, rotations=trajectory.rotations @ get_mounting_rotation(trajectory, mounting).T)


def infer_mounting(trajectory: LoadedTrajectory) -> str:
    """Return the name of the sensor's orientation relative to the body in `trajectory`.

    The result is `EUROC_IMU_ORIENTATION` if the poses have the axes of the EuRoC dataset's IMU, and otherwise
    `IDENTITY_MOUNTING`.
    """
    source = trajectory.source_info.schema.source
    may_be_euroc = not source or source is EUROC or source.target_kind == "either"
    is_z_up_vehicle = trajectory.body_type == "body" and trajectory.convention == "blender"
    if not (may_be_euroc and is_z_up_vehicle and _has_translation(trajectory)):
        return IDENTITY_MOUNTING
    if compute_uprightness(remove_mounting(trajectory, EUROC_IMU_ORIENTATION).rotations, VEHICLE) > 0.8:
        return EUROC_IMU_ORIENTATION
    if source is TUM and _is_first_pose_near_identity(trajectory):
        axis = find_dominant_axis(trajectory.rotations)
        if axis is not None and abs(axis @ EUROC_IMU_UP_VECTOR) > 0.99:
            return EUROC_IMU_ORIENTATION
    return IDENTITY_MOUNTING


def suggest_mounting(trajectory: Trajectory, up_axis: UpAxis) -> list[Diagnostic]:
    """Return a mounting suggestion if the vehicle in `trajectory` is never upright, or moves backward."""
    if trajectory.body_type != "body" or not _has_translation(trajectory):
        return []
    rotations, positions = _convert_to_blender_axes(trajectory)
    assert positions is not None
    rotations = up_axis.rotation @ rotations
    positions = positions @ up_axis.rotation.T
    is_upright = compute_uprightness(rotations, VEHICLE) > 0.5
    if is_upright and compute_forward_fraction(rotations, positions, VEHICLE) > -0.5:
        return []

    stride = len(trajectory) // _MAX_SAMPLE_SIZE + 1
    forward_fractions = {}
    for mounting in ORIENTATION_NAMES:
        body_rotations = rotations[::stride] @ get_orientation_matrix(mounting).T
        if compute_uprightness(body_rotations, VEHICLE) > 0.8:
            forward_fractions[mounting] = compute_forward_fraction(
                body_rotations, positions[::stride], VEHICLE
            )
    if not forward_fractions:
        return []
    best_mounting = max(forward_fractions, key=forward_fractions.__getitem__)
    suggestions = [suggest_options("If the sensor is mounted rotated", mounting=best_mounting)]
    if is_upright and _is_first_pose_near_identity(trajectory):
        suggestions.append(
            suggest_options("For a downward-facing camera", onto="CAMERA", convention="opencv", up="-Z")
        )
    message = "The body moves backward" if is_upright else "The body's Z axis does not point up"
    return [create_info(message, *suggestions)]


# Up axis


def _estimate_trajectory_up(trajectory: LoadedTrajectory) -> UpEstimate:
    source = trajectory.source_info.schema.source
    is_declared = bool(
        trajectory.source_info.options.convention or (source and source.target_kind != "either")
    )
    body_axes = CAMERA if trajectory.body_type == "camera" else VEHICLE
    rotations, positions = _convert_to_blender_axes(trajectory)
    return estimate_up(rotations, positions, body_axes, is_declared, _is_first_pose_identity(trajectory))


def resolve_up_axis(trajectory: LoadedTrajectory, up_option: str) -> UpAxis:
    """Return the up axis of `trajectory`.

    `up_option` is a key of `AXIS_VECTORS` in the file's world frame. `AUTO` selects the axis that the format
    guarantees, or else a decisive estimate, the file's declaration or the convention's axis, in that order.
    """
    world_axes = CONVENTIONS[trajectory.convention].world
    if up_option != AUTO:
        return UpAxis(up_option, compute_rotation_to_z(AXIS_VECTORS[up_option] @ world_axes))
    source = trajectory.source_info.schema.source
    default_axis = UpAxis(get_axis_name(world_axes[:, 2]), np.eye(3))
    is_level = source.has_fixed_up_axis if source else trajectory.convention not in ("blender", "opencv")
    if is_level or not (trajectory.body_type == "camera" or _has_translation(trajectory)):
        return default_axis

    vertical, _, is_decisive = _estimate_trajectory_up(trajectory)
    if not is_decisive and source and source.default_up:
        rotation = compute_rotation_to_z(AXIS_VECTORS[source.default_up] @ world_axes)
        return UpAxis(source.default_up, rotation, "as the file declares")
    if not is_decisive:
        return default_axis._replace(basis="assumed, since the motion does not determine it")
    rotation = compute_rotation_to_z(vertical)
    if np.count_nonzero(vertical) > 1:
        return UpAxis(format_vector(world_axes @ vertical, 2), rotation, "estimated from the level cameras")
    return UpAxis(get_axis_name(world_axes @ vertical), rotation, "estimated from the motion")


# Body type


def _select_geodetic_convention(trajectory: LoadedTrajectory) -> LoadedTrajectory:
    """Return `trajectory` in north-east-down axes, or in east-north-up axes if those fit clearly better.

    The fit is the fraction of the path length that is along the vehicle's forward axis.
    """
    assert trajectory.positions is not None
    enu_positions = trajectory.positions @ CONVENTIONS[trajectory.convention].world
    enu_trajectory = replace(trajectory, convention="blender", positions=enu_positions)
    ned_fraction = compute_forward_fraction(*_convert_to_blender_axes(trajectory), VEHICLE)
    enu_fraction = compute_forward_fraction(*_convert_to_blender_axes(enu_trajectory), VEHICLE)
    return enu_trajectory if enu_fraction > max(ned_fraction, 0) + 0.3 else trajectory


def _select_best_hypothesis(trajectory: LoadedTrajectory, target_type: BodyType) -> LoadedTrajectory:
    """Return `trajectory` with the convention and body type that best fit its motion and file format."""
    schema = trajectory.source_info.schema
    # TUM and KITTI specify camera poses. Matrices without column names are usually camera poses too, whereas
    # named columns rarely are.
    is_likely_camera = schema.source or (
        schema.representation.kind == "matrix" and not schema.candidate.has_rotation_names
    )
    priors: dict[tuple[str, BodyType], float] = {
        ("opencv", "camera"): 0.25 if is_likely_camera else -0.5,
        ("blender", "body"): 0,
        ("blender", "camera"): -0.1 if is_likely_camera or schema.is_addon_export else -0.6,
    }
    # This add-on's exports are nearly always upright, and are usually imported onto the same object type.
    typical_up_bonus = 1.5 if schema.is_addon_export else 0.5
    target_type_bonus = 5 if schema.is_addon_export else 0.6

    def score_hypothesis(hypothesis: tuple[str, BodyType]) -> float:
        convention, body_type = hypothesis
        estimate = _estimate_trajectory_up(replace(trajectory, convention=convention, body_type=body_type))
        score = estimate.score + priors[hypothesis]
        if get_axis_name(estimate.vertical) in _TYPICAL_UP_AXES.get(hypothesis, ("Z",)):
            score += typical_up_bonus
        if body_type == target_type:
            score += target_type_bonus
        return score

    convention, body_type = max(priors, key=score_hypothesis)
    return replace(trajectory, convention=convention, body_type=body_type)


def infer_body_type(trajectory: LoadedTrajectory, target_type: BodyType) -> LoadedTrajectory:
    """Return `trajectory` with its body type and convention inferred, unless its source declares them.

    `target_type` is the type of object that the user chose to animate, or "either". Without evidence, the
    body type remains "either".
    """
    if trajectory.body_type != "either":
        return trajectory
    options = trajectory.source_info.options
    schema = trajectory.source_info.schema
    has_translation = _has_translation(trajectory)
    if schema.position.is_geodetic and has_translation:
        if not options.convention:
            trajectory = _select_geodetic_convention(trajectory)
        return replace(trajectory, body_type="body")

    is_convention_assumed = not options.convention and (schema.source or trajectory.convention == "blender")
    if not (is_convention_assumed and has_translation):
        return replace(trajectory, body_type="camera") if trajectory.convention == "opencv" else trajectory

    if target_type != "camera":
        vehicle = replace(trajectory, convention="blender", body_type="body")
        has_constant_rotation = not np.ptp(trajectory.rotations, axis=0).any()  # a position-only recording
        has_mounting = infer_mounting(vehicle) != IDENTITY_MOUNTING
        if has_mounting or (has_constant_rotation and _is_horizontal_path(trajectory)):
            return vehicle
    return _select_best_hypothesis(trajectory, target_type)
