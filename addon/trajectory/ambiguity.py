"""Detection of a quaternion order or pose direction that is undeclared or contradicted by the motion."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.diagnostics import Suggestion, suggest_options
from ..core.polar import nearest_rotation
from ..core.representations import SCALAR_FIRST, SCALAR_LAST, Representation
from .inference.named_columns import get_declared_representations
from .options import Inversion, ReadOptions
from .row_validation import RowBatch
from .table import QUATERNION_ORDER_WARNING, Schema

_MAX_SAMPLE_SIZE = 600
_MIN_STEP_COUNT = 10
_MIN_CONSISTENCY = 0.9  # An interpretation fits the motion if its body-frame velocity is this consistent.
# The amount by which that consistency must exceed those of the world-frame velocity and of the alternative.
_MIN_CONSISTENCY_MARGIN = 0.28
_MAX_PATH_LENGTH_RATIO = 1.25

_IMAGE_NAME = re.compile(r"(?i).*\.(png|jpe?g|tiff?|bmp|exr|webp|p[gp]m)\s*")

_POSE_INVERSIONS: dict[Inversion, str] = {"none": "as stored", "pose": "when each pose is inverted"}
_DIRECTION_CHOICES = (
    suggest_options("camera-to-world or body-to-world, as stored", invert=False),
    suggest_options("world-to-camera: invert each pose", invert=True),
    suggest_options("inverted rotations with correct positions", invert_rotation=True),
)


class Ambiguity(NamedTuple):
    """An unresolved property of a file, with the option values that resolve it."""

    message: str
    choices: tuple[Suggestion, ...]
    is_error: bool = True  # False if a warning is sufficient


class _Poses(NamedTuple):
    """One interpretation of the sampled rows."""

    rotations: Array  # (n, 3, 3)
    positions: Array  # (n, 3)

    def invert(self, inversion: Inversion) -> "_Poses":
        if inversion == "none":
            return self
        rotations = self.rotations.swapaxes(1, 2)
        if inversion == "rotation":
            return _Poses(rotations, self.positions)
        return _Poses(rotations, -np.einsum("nij,nj->ni", rotations, self.positions))

    @property
    def world_steps(self) -> Array:
        """The (n - 1, 3) displacements between consecutive poses, in the world frame."""
        return np.diff(self.positions, axis=0)

    @property
    def body_steps(self) -> Array:
        """The (n - 1, 3) displacements between consecutive poses, in the body frame."""
        midpoint_rotations = (self.rotations[:-1] + self.rotations[1:]) / 2
        steps: Array = np.einsum("nji,nj->ni", midpoint_rotations, self.world_steps)
        return steps

    @property
    def path_length(self) -> float:
        return float(np.linalg.norm(self.world_steps, axis=1).sum())


def has_only_image_names(names: Sequence[str]) -> bool:
    """True if `names` is not empty and every name has an image file extension."""
    return bool(names) and all(map(_IMAGE_NAME.fullmatch, names))


def _has_unnamed_extrinsics_layout(schema: Schema, rows: RowBatch) -> bool:
    """True if `rows` consist of an image name, a quaternion and at least three unidentified numbers.

    This is COLMAP's world-to-camera column order, although `schema` has no position columns.
    """
    name_column = schema.roles.name_column
    if schema.source or schema.candidate.kind != "quaternion" or name_column is None:
        return False
    first_translation_column = max(schema.candidate.columns) + 1
    translation_columns = set(range(first_translation_column, first_translation_column + 3))
    has_translation = translation_columns <= set(schema.position.candidates)
    return has_translation and has_only_image_names(rows.cells[name_column])


def _measure_consistency(steps: Array) -> float:
    """Return how consistent the directions of the (n, 3) `steps` are, as their mean resultant length.

    The result is 1 if all steps have the same direction, and NaN if fewer than `_MIN_STEP_COUNT` are nonzero.
    """
    lengths = np.linalg.norm(steps, axis=1)
    is_moving = lengths > 1e-12
    if np.count_nonzero(is_moving) < _MIN_STEP_COUNT:
        return np.nan
    steps, lengths = steps[is_moving], lengths[is_moving]
    weights = np.minimum(lengths, np.quantile(lengths, 0.8))  # Limits the influence of tracking jumps.
    return float(np.linalg.norm((weights / lengths) @ steps) / weights.sum())


def _has_consistent_heading(poses: _Poses, alternative: _Poses) -> bool:
    """True if the body-frame velocity is constant along a curved path in `poses`, but not in `alternative`.

    Inverting a stationary rotating pose gives a perfect orbit, so a path that is much longer than that of
    `alternative` is not evidence.
    """
    consistency = _measure_consistency(poses.body_steps)
    required_margin = min(_MIN_CONSISTENCY_MARGIN, 0.1 + 8 * (1 - consistency))  # smaller for a close fit
    return (
        consistency >= _MIN_CONSISTENCY
        and consistency - _measure_consistency(poses.world_steps) >= _MIN_CONSISTENCY_MARGIN
        and consistency - _measure_consistency(alternative.body_steps) >= required_margin
        and poses.path_length <= _MAX_PATH_LENGTH_RATIO * alternative.path_length
    )


def _is_yaw_only_when_inverted(poses: _Poses) -> bool:
    """True if Z is the vertical of both the path and the inverse rotations, but not of the stored rotations.

    The path need not be planar: it must only extend much less along Z than along the stored rotation axis.
    """
    world_axes, singular_values, body_axes = np.linalg.svd(poses.rotations.mean(axis=0))
    stored_axis, inverse_axis = world_axes[:, 0], body_axes[0]
    covariance = np.cov(poses.positions.T)
    variances = np.linalg.eigvalsh(covariance)
    has_one_axis = singular_values[0] > 0.95 and singular_values[1] < 0.85
    is_line = variances[1] <= 0.01 * variances[2]
    is_path_horizontal = covariance[2, 2] < 0.25 * (stored_axis @ covariance @ stored_axis)
    is_only_inverse_vertical = abs(inverse_axis[2]) > 0.97 and abs(stored_axis[2]) < 0.6
    return bool(has_one_axis and not is_line and is_path_horizontal and is_only_inverse_vertical)


class AmbiguityDetector:
    """Tests alternative interpretations of a file on an evenly spaced row sample of bounded size."""

    def __init__(self, schema: Schema, options: ReadOptions, inversion: Inversion) -> None:
        self._schema = schema
        self._options = options
        self._inversion = inversion
        self._has_positions = len(schema.position.columns) == 3 and not schema.position.is_geodetic
        self._is_direction_unknown = schema.direction is None
        self._sample = np.empty((0, 12 + len(schema.candidate.columns)))  # matrix, position, stored values
        self._stride = 1
        self._row_count = 0

    def add_rows(self, rows: RowBatch) -> None:
        """Add `rows` to the sample, and double the stride when the sample exceeds `_MAX_SAMPLE_SIZE` rows."""
        if not self._has_positions:
            self._is_direction_unknown |= _has_unnamed_extrinsics_layout(self._schema, rows)
            return
        sample_slice = slice(-self._row_count % self._stride, None, self._stride)
        columns = (
            rows.matrices[sample_slice].reshape(-1, 9),
            rows.positions[sample_slice],
            rows.values[sample_slice],
        )
        self._sample = np.vstack([self._sample, np.hstack(columns)])
        self._row_count += len(rows.lines)
        while len(self._sample) > _MAX_SAMPLE_SIZE:
            self._sample = self._sample[::2]
            self._stride *= 2

    @np.errstate(all="ignore")
    def find_ambiguity(self) -> Ambiguity | None:
        """Return an `Ambiguity` if the quaternion order or pose direction is undetermined, or else None."""
        sample = self._sample[(np.abs(self._sample) < 1e100).all(axis=1)]
        stored = None
        if len(sample) > _MIN_STEP_COUNT:
            stored = _Poses(nearest_rotation(sample[:, :9].reshape(-1, 3, 3)), sample[:, 9:12])
        return self._check_order(stored, sample[:, 12:]) or self._check_direction(stored)

    def _check_order(self, stored: _Poses | None, quaternions: Array) -> Ambiguity | None:
        """Return an ambiguity if the component order of `quaternions` is uncertain, or else None.

        The order is uncertain if neither the file nor the motion determines it, or if only the opposite order
        matches the path of the `stored` poses.
        """
        candidate = self._schema.candidate
        if candidate.kind != "quaternion" or self._options.representation:
            return None
        declared_orders = get_declared_representations(candidate)
        if len(declared_orders) != 1:
            return None
        declared_order = declared_orders[0]
        other_order: Representation = SCALAR_LAST if declared_order == SCALAR_FIRST else SCALAR_FIRST
        message = "The quaternion order is ambiguous: the file does not declare it"
        is_ambiguous = candidate.ambiguity_warning is QUATERNION_ORDER_WARNING
        if stored:
            rotations = other_order.to_matrices(quaternions[:, np.argsort(candidate.columns)], "blender")
            current = stored.invert(self._inversion)
            alternative = _Poses(rotations, stored.positions).invert(self._inversion)
            if _has_consistent_heading(current, alternative):
                return None
            if _has_consistent_heading(alternative, current):
                is_ambiguous = True
                message = (
                    f"The quaternion order is ambiguous: the column layout implies {declared_order.label}, "
                    f"but the rotations match the path only as {other_order.label}"
                )
        choices = tuple(suggest_options(order.label, form=order.id) for order in (SCALAR_FIRST, SCALAR_LAST))
        return Ambiguity(message, choices) if is_ambiguous else None

    def _check_direction(self, stored: _Poses | None) -> Ambiguity | None:
        """Return an ambiguity if the pose direction is uncertain, or else None.

        The direction is uncertain if it is undeclared, or if the rotations of the `stored` poses match their
        path only under a different inversion than the current one.
        """
        if self._options.invert is not None or self._options.invert_rotation:
            return None
        if self._is_direction_unknown:
            message = "The pose direction is ambiguous: files with these columns are often world-to-camera"
            return Ambiguity(message, _DIRECTION_CHOICES)
        if not stored:
            return None
        current = stored.invert(self._inversion)
        if _measure_consistency(current.body_steps) >= _MIN_CONSISTENCY:
            return None
        prefix = "The pose direction is ambiguous: the rotations match the path only"
        for inversion, condition in _POSE_INVERSIONS.items():
            if _has_consistent_heading(stored.invert(inversion), current):
                return Ambiguity(f"{prefix} {condition}", _DIRECTION_CHOICES)
        if _has_consistent_heading(stored.invert("rotation"), current) or (
            self._inversion == "none" and _is_yaw_only_when_inverted(stored)
        ):
            # TUM and KITTI do not constrain the body frame, and the positions are correct either way.
            source = self._schema.source
            is_error = not (source and source.target_kind == "either")
            return Ambiguity(f"{prefix} when inverted without the positions", _DIRECTION_CHOICES, is_error)
        return None
