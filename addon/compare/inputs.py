"""One of the two compared trajectories, with its metadata and alternative interpretations of its angles."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.euler import ORDERS
from ..core.representations import (
    ANGLE_UNITS,
    REPRESENTATIONS,
    Representation,
    exceeds_full_revolution,
    filter_by_value_count,
)
from ..trajectory.inference.named_columns import apply_representation, get_declared_representations
from ..trajectory.loader import LoadedTrajectory, convert_to_body_to_world, normalize_trajectory
from ..trajectory.model import Indices
from ..trajectory.options import AUTO
from ..trajectory.ordering import is_coarse
from ..trajectory.table import Schema
from ..trajectory.timestamps import TimeAxis
from .description import InputMetadata

_ALL_ROWS = slice(None)


class Interpretation(NamedTuple):
    """An alternative representation for a file's three angle columns, optionally with a new column order."""

    representation: Representation
    columns: tuple[int, ...] = ()


def get_euler_representations(*units: str) -> list[Representation]:
    """Return the representation of every Euler order in each of `units`."""
    return [REPRESENTATIONS[f"euler_{order.lower()}_{unit}"] for order in ORDERS for unit in units]


@dataclass(eq=False)
class ComparisonInput:
    """A `trajectory` of body-to-world poses, whose `name` is "reference" or "other"."""

    name: str
    trajectory: LoadedTrajectory

    @property
    def schema(self) -> Schema:
        return self.trajectory.source_info.schema

    @cached_property
    def rotations(self) -> Array:
        """The (n, 3, 3) rotations as loaded."""
        return self.get_rotations(None)

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """The cells of the label columns, by column name."""
        return self.trajectory.get_identifying_columns()

    @property
    def has_timestamps(self) -> bool:
        """True if the file has a timestamp column whose resolution distinguishes its rows."""
        time_axis = self.trajectory.time_axis
        return bool(time_axis and time_axis.column_name and not is_coarse(time_axis.seconds))

    @cached_property
    def time_axis(self) -> TimeAxis | None:
        """The timestamps. An unnamed counter column is treated as timestamps in an unknown unit."""
        frames = self.trajectory.frame_numbers
        time_column = self.schema.roles.time_column
        if self.trajectory.time_axis or frames is None or not time_column or time_column.is_named:
            return self.trajectory.time_axis
        return TimeAxis(round(frames[0] * 1e9), frames - frames[0], is_unit_inferred=True)

    @property
    def has_angles(self) -> bool:
        """True if each rotation is stored as three numbers: Euler angles or a rotation vector."""
        return len(self.schema.candidate.columns) == 3

    @property
    def likely_unit(self) -> str:
        return "degrees" if exceeds_full_revolution(self.trajectory.rows.values) else "radians"

    @property
    def metadata(self) -> InputMetadata:
        source_info = self.trajectory.source_info
        candidate = self.schema.candidate
        source = self.schema.source
        declared = (
            get_declared_representations(candidate) if candidate.header_columns else candidate.representations
        )
        has_quaternions = (
            candidate.kind == "quaternion" and not source_info.is_inverted and len(declared) == 1
        )
        has_convention = source and (source.target_kind != "either" or source_info.options.source != AUTO)
        is_world_to_camera = None
        if source_info.is_world_to_camera is not None:
            is_world_to_camera = source_info.is_world_to_camera != source_info.is_inverted
        return InputMetadata(
            name=self.name,
            is_reference=self.name == "reference",
            convention=source_info.convention
            if has_convention and source_info.convention != "blender"
            else "",
            is_world_to_camera=is_world_to_camera,
            quaternion_order=declared[0].id if has_quaternions else "",
            is_order_declared=bool(candidate.header_columns) and not candidate.ambiguity_warning,
        )

    def list_interpretations(self) -> list[Interpretation]:
        """Return the alternative interpretations of the angle columns, or [] if the input has none.

        If several interpretations give the same rotations, the preferred one is listed first.
        """
        if not self.has_angles:
            return []
        euler_representations = get_euler_representations(*ANGLE_UNITS)
        interpretations = [
            Interpretation(representation)
            for representation in dict.fromkeys([*euler_representations, *filter_by_value_count(3)])
            if representation != self.schema.representation
        ]
        # Columns can also map to other axes: a phone's pitch is about X, and its roll is about Y.
        reorderings = product(euler_representations, permutations(self.schema.candidate.columns))
        return interpretations + [Interpretation(*reordering) for reordering in reorderings]

    def get_rotations(
        self, interpretation: Interpretation | None, rows: slice | Indices = _ALL_ROWS
    ) -> Array:
        """Return the (n, 3, 3) rotations of `rows` under `interpretation`, or as loaded if it is None."""
        stored_rows = self.trajectory.indices[rows]
        if interpretation:
            representation, columns = interpretation
            candidate = self.schema.candidate
            remapped_candidate = (
                apply_representation(candidate, representation) if candidate.header_columns else None
            )
            order = [
                candidate.columns.index(column)
                for column in columns or (remapped_candidate or candidate).columns
            ]
            matrices = representation.to_matrices(
                self.trajectory.rows.values[stored_rows][:, order], "blender"
            )
        else:
            matrices = self.trajectory.rows.matrices[stored_rows]
        return matrices.swapaxes(1, 2) if self.trajectory.source_info.is_inverted else matrices

    def get_positions(
        self, interpretation: Interpretation | None, rows: slice | Indices = _ALL_ROWS
    ) -> Array | None:
        """Return the (n, 3) positions of `rows` under `interpretation`, or None if the file has none."""
        if self.trajectory.positions is None:
            return None
        positions: Array = self.trajectory.positions[rows]
        if interpretation and self.trajectory.source_info.inversion == "pose":
            # The position of an inverted pose depends on its rotation.
            rotations = self.get_rotations(interpretation, rows)
            positions = np.einsum("nij,nkj,nk->ni", rotations, self.rotations[rows], positions)
        return positions

    def format_flags(self, interpretation: Interpretation) -> str:
        """Return the `compare` options that select `interpretation` for this input."""
        columns = ",".join(str(column + 1) for column in interpretation.columns)
        form_flag = f"--{self.name}-form {interpretation.representation.id}"
        return f"--{self.name}-columns {columns} {form_flag}" if columns else form_flag


def create_input(name: str, trajectory: LoadedTrajectory) -> ComparisonInput:
    """Return an input with the body-to-world poses of `trajectory`, sorted if it has a single body."""
    if trajectory.bodies:
        return ComparisonInput(name, convert_to_body_to_world(trajectory))
    normalized_trajectory = normalize_trajectory(trajectory)
    return ComparisonInput(
        name, replace(normalized_trajectory, row_indices=np.sort(normalized_trajectory.row_indices))
    )
