"""The Euler angles of a subject, modeled as a gimbal of three nested rings."""

from dataclasses import dataclass

import numpy as np

from ...blender.channels import get_channels
from ...blender.targets import get_active_constraints
from ...core.arrays import FLOAT32_NOISE, Array
from ...core.conventions import CONVENTIONS
from ...core.euler import ORDERS, compute_gimbal_clearance, euler_from_matrix, matrix_from_euler
from ...ui.subject import Subject


@dataclass(frozen=True)
class Gimbal:
    """Euler angles and the coordinate frame in which they are measured.

    Attributes:
        order: Blender's Euler order, which lists the rings from the innermost to the outermost.
        angles: The components (x, y, z) in radians.
        axes: The fixed coordinate frame in which the outermost ring rotates, as a (3, 3) matrix whose
            columns are its axes in world space.
        is_from_channels: True if `angles` are the target's Euler channels, not derived from its matrix.
    """

    order: str
    angles: Array
    axes: Array
    is_from_channels: bool

    @property
    def matrix(self) -> Array:
        return matrix_from_euler(self.angles, self.order)

    @property
    def clearance(self) -> float:
        """The angle from gimbal lock, in radians."""
        return float(compute_gimbal_clearance(self.matrix, self.order))

    @property
    def is_locked(self) -> bool:
        return self.clearance < FLOAT32_NOISE


def compute_gimbal(subject: Subject) -> Gimbal:
    """Return the `Gimbal` that represents the rotation of `subject`.

    Its angles are the Euler channels of `subject` if they determine the rotation, and are otherwise computed
    from the matrix. The channels are preferred because a matrix does not preserve multiples of 2π or, in
    gimbal lock, the individual values of the first and last angles.
    """
    target = subject.target
    is_driven_by_channels = not (subject.edit_bone or get_active_constraints(target))
    if is_driven_by_channels and subject.convention == "blender" and target.rotation_mode in ORDERS:
        order = target.rotation_mode
        angles = get_channels(target)
        if np.isfinite(angles).all():
            axes = subject.decompose_in_blender_axes("world").matrix @ matrix_from_euler(angles, order).T
            return Gimbal(order, angles, axes, is_from_channels=True)
    derived_order = CONVENTIONS[subject.convention].euler_sequence.extrinsic_axes
    angles = euler_from_matrix(subject.decomposition.matrix, derived_order)
    return Gimbal(derived_order, angles, subject.reference_axes, is_from_channels=False)
