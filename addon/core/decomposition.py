"""Decomposition of any linear transform into a rotation and flags for mirroring, shear and rank loss."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import FLOAT32_NOISE, Array, iter_blocks
from .conventions import BLENDER, AxisMapping
from .conversions import axis_angle_from_block
from .orientations import ORIENTATION_NAMES, find_nearest_orientations
from .polar import classify_matrices, orthogonalize_block

FLAGS = ("mirrored", "sheared", "flattened", "collapsed")

FLAG_SETS = np.array(
    [frozenset(flag for bit, flag in enumerate(FLAGS) if mask >> bit & 1) for mask in range(16)]
)
"""The set of flags for each bit mask, in which bit i stands for `FLAGS[i]`."""

SHEAR_TOLERANCE = 1e-4
"""The largest cosine between two axes that are treated as perpendicular. It corresponds to 0.006°."""

_NAMES_OR_EMPTY = np.array([*ORIENTATION_NAMES, ""], dtype=object)


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The rotation of one transform.

    Attributes:
        matrix: The rotation matrix, of shape (3, 3).
        axis: The unit rotation axis, of shape (3,).
        angle: The rotation angle in radians, in [0, π].
        orientation: The name of the nearest of the 24 cube orientations, such as "upForward".
        offset: The angle to that orientation, in radians.
        flags: A subset of "mirrored", "sheared", "flattened" and "collapsed".
    """

    matrix: Array
    axis: Array
    angle: float
    orientation: str
    offset: float
    flags: frozenset[str]


@dataclass(frozen=True, eq=False)
class DecompositionBatch:
    """The fields of n `Decomposition` records, as arrays with a leading axis of length n.

    A collapsed row has NaN values and an empty `orientation`.
    """

    matrix: Array
    axis: Array
    angle: Array
    orientation: NDArray[np.object_]
    offset: Array
    flags: NDArray[np.object_]

    def __len__(self) -> int:
        return len(self.angle)

    def __getitem__(self, index: int) -> Decomposition:
        return Decomposition(
            matrix=self.matrix[index],
            axis=self.axis[index],
            angle=float(self.angle[index]),
            orientation=self.orientation[index],
            offset=float(self.offset[index]),
            flags=self.flags[index],
        )


def get_unmirror_signs(scale_signs: Array) -> Array:
    """Return three signs that remove the reflection from a mirrored matrix when they multiply its columns.

    The result is `scale_signs` if their product is negative. Otherwise it is (-1, 1, 1), which negates X.
    """
    if scale_signs[0] * scale_signs[1] * scale_signs[2] < 0:
        return scale_signs
    return np.array([-1.0, 1.0, 1.0])


def decompose_matrices(
    matrices: NDArray[Any],
    convention: AxisMapping,
    get_scale_signs: Callable[[int], Array] = lambda index: np.ones(3),
    shear_tolerance: float = SHEAR_TOLERANCE,
    noise: float = FLOAT32_NOISE,
) -> DecompositionBatch:
    """Decompose `matrices` and express their rotations in `convention`.

    Args:
        matrices: Linear transforms of shape (n, 3, 3), in Blender's axes.
        convention: The axes of the result.
        get_scale_signs: Maps a matrix index to the per-axis product of the signs of all scales that
            contribute to it. Called only for mirrored and flattened matrices.
        shear_tolerance: The largest cosine between two axes that is not flagged as shear.
        noise: The rounding error in radians. An angle within `noise` of π is returned as π.
    """
    count = len(matrices)
    rotations = np.empty((count, 3, 3))
    axes = np.empty((count, 3))
    angles = np.empty(count)
    offsets = np.empty(count)
    orientation_indices = np.empty(count, dtype=np.intp)
    flag_masks = np.empty(count, dtype=np.intp)

    for rows, block in iter_blocks(matrices):
        classification = classify_matrices(block)
        is_mirrored = classification.is_mirrored
        is_flattened = classification.rank == 2
        is_collapsed = classification.rank < 2
        for index in np.flatnonzero(is_mirrored | is_flattened).tolist():
            scale_signs = get_scale_signs(rows.start + index)
            # The determinant of a flattened matrix is zero, so only the scale signs can reveal a reflection.
            if is_mirrored[index] or scale_signs.prod() < 0:
                is_mirrored[index] = True
                block[..., index] *= get_unmirror_signs(scale_signs)
        block[..., is_collapsed] = np.eye(3)[..., np.newaxis]
        is_sheared = (classification.shear > shear_tolerance) & ~is_collapsed
        flag_masks[rows] = is_mirrored + 2 * is_sheared + 4 * is_flattened + 8 * is_collapsed

        block = orthogonalize_block(block, tolerance=noise)
        if convention is not BLENDER:
            block = convention.local @ np.tensordot(convention.world, block, axes=1)
        block_axes, angles[rows] = axis_angle_from_block(block, lambda indices: noise)
        is_pi = angles[rows] == np.pi
        if is_pi.any():  # Keep the matrix consistent with an angle that was rounded to π.
            axis = block_axes[:, is_pi]
            block[..., is_pi] = 2 * axis * axis[:, np.newaxis] - np.eye(3)[..., np.newaxis]
        orientation_indices[rows], offsets[rows] = find_nearest_orientations(block, convention)
        rotations[rows] = block.transpose(2, 0, 1)
        axes[rows] = block_axes.T

    is_collapsed = flag_masks >= 8
    if is_collapsed.any():
        for values in (rotations, axes, angles, offsets):
            values[is_collapsed] = np.nan
        orientation_indices[is_collapsed] = -1
    rotations += 0.0  # Replaces -0.0 with 0.0.
    return DecompositionBatch(
        matrix=rotations,
        axis=axes,
        angle=angles,
        orientation=_NAMES_OR_EMPTY[orientation_indices],
        offset=offsets,
        flags=FLAG_SETS[flag_masks],
    )


def estimate_float32_noise(angles: Array) -> Array:
    """Return the float32 rounding error, in radians, of rotations by `angles`.

    The error is proportional to the angle below 1 rad, and constant above it.
    """
    return FLOAT32_NOISE * np.minimum(angles, 1)


def merge_batches(indexed_batches: Sequence[tuple[Sequence[int], DecompositionBatch]]) -> DecompositionBatch:
    """Merge (row indices, batch) pairs into one batch, sorted by row index."""
    order = np.concatenate([row_indices for row_indices, _ in indexed_batches]).argsort()
    columns = {
        field.name: np.concatenate([getattr(batch, field.name) for _, batch in indexed_batches])[order]
        for field in fields(DecompositionBatch)
    }
    return DecompositionBatch(**columns)


def compute_relative_rotation(
    start: Decomposition, end: Decomposition, world_mapping: Array = BLENDER.world
) -> Decomposition:
    """Return the rotation from `start` to `end`, with its axis in the space that both are relative to.

    `start` and `end` use Blender's axes. The (3, 3) matrix `world_mapping` converts from Blender's axes to
    the axes of the result.
    """
    relative = world_mapping @ end.matrix @ start.matrix.T @ world_mapping.T
    is_identity = np.abs(relative - np.eye(3)).max() < FLOAT32_NOISE
    return decompose_matrices((np.eye(3) if is_identity else relative)[np.newaxis], BLENDER)[0]
