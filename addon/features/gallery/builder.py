"""Creates the three kinds of gallery, and single aeroplanes."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import Collection, Mesh, Object
from mathutils import Vector

from ...blender import transaction
from ...blender.collections import get_editable_collection, get_scene_collection
from ...blender.custom_properties import (
    GALLERY_KIND_KEY,
    GALLERY_ROLE_KEY,
    GALLERY_STEPS_KEY,
    ORIENTATION_KEY,
)
from ...blender.depsgraph import update_view_layer
from ...blender.ownership import register_owned
from ...core.arrays import Array, to_numeric_array
from ...core.conventions import BLENDER, get_convention
from ...core.conversions import axis_angle_from_matrix
from ...core.derivation import describe_order_difference, format_axis_angle, format_net_rotation
from ...core.diagnostics import RotationError
from ...core.euler import euler_from_matrix, matrix_from_extrinsic_angles
from ...core.orientations import ORIENTATION_NAMES, cube_orientations, get_orientation_matrix
from . import meshes
from .animation import (
    animate_gallery,
    compute_step_fractions,
    get_scene_start_time,
    insert_rotation_keyframes,
    seek_animation_end,
)
from .arrows import add_arrow
from .board import add_board_and_handle
from .labels import LabelWriter, add_table_labels
from .layout import GridLayout, get_grid_axes
from .model_snapshot import ModelSnapshot

TWO_TURNS_CELL_SIZE = 2.0

# The picker's dimensions, in units of the cell size.
_FLOOR_OFFSET = -0.36  # from the center of a cell
_MAX_MODEL_HEIGHT = 1.12
_MAX_MODEL_WIDTH = 1.5


class AxisRotation(NamedTuple):
    """A rotation about a world axis."""

    axis: str  # "X", "Y" or "Z"
    angle: float  # radians


def _validate_length(name: str, value: float) -> None:
    if not isinstance(value, Real) or not 1e-4 <= value <= 1e4:
        raise RotationError(f"Expected {name} to be a number from 0.0001 to 10000, got {value!r}")


def _validate_model(model: Any) -> list[Object]:
    """Return the `model` argument as a list of objects, which is empty for None."""
    if model is None:
        return []
    parts = list(model) if isinstance(model, list | tuple) else [model]
    for part in parts:
        if not isinstance(part, Object):
            raise RotationError(
                f"Expected model to be an Object or a list of them, got {type(part).__name__}"
            )
    return parts


def _validate_axis_rotation(prefix: str, rotation: AxisRotation) -> AxisRotation:
    """Return `rotation` with a float angle. `prefix` starts the parameter names in error messages."""
    axis, angle = rotation
    if axis not in ("X", "Y", "Z"):
        raise RotationError(f'Expected {prefix}_axis to be "X", "Y" or "Z", got {axis!r}')
    if not (isinstance(angle, Real) and math.isfinite(angle)):
        raise RotationError(f"Expected {prefix}_angle to be a finite number of radians, got {angle!r}")
    return AxisRotation(axis, float(angle))


def resolve_location(location: Sequence[float] | None) -> Vector:
    """Return the validated `location` as a vector, or the 3D cursor's location if it is None."""
    if location is None:
        location = bpy.context.scene.cursor.location[:]
    coordinates = to_numeric_array(location, "location")
    if coordinates.shape != (3,) or not np.isfinite(coordinates).all():
        raise RotationError(f"Expected location to be 3 finite numbers, got {location!r}")
    return Vector(coordinates.tolist())


def _add_gallery_collection(name: str, layout: GridLayout) -> Collection:
    gallery = bpy.data.collections.new(name)
    gallery[GALLERY_KIND_KEY] = layout.kind
    get_scene_collection().children.link(gallery)
    return gallery


def add_child_collection(gallery: Collection, suffix: str) -> Collection:
    """Add a child collection that is named for `gallery` and `suffix`, such as "Orientations Labels"."""
    collection = bpy.data.collections.new(f"{gallery.name} {suffix}")
    gallery.children.link(collection)
    return collection


def _add_cell(gallery: Collection, name: str, mesh: Mesh | None, position: Vector, size: float) -> Object:
    """Add a cell to `gallery`. If `name` is that of a cube orientation, the cell has that orientation."""
    cell = bpy.data.objects.new(name, mesh)
    cell[GALLERY_ROLE_KEY] = "cell"
    cell.location = position
    cell.empty_display_size = 0.1 * size
    if name in ORIENTATION_NAMES:
        cell[ORIENTATION_KEY] = name
        right_angle_counts = np.rint(euler_from_matrix(get_orientation_matrix(name), "XYZ") / (math.pi / 2))
        cell.rotation_euler = (right_angle_counts * (math.pi / 2) + 0.0).tolist()  # Adding 0.0 removes -0.0.
    gallery.objects.link(cell)
    return cell


def _finalize_gallery(gallery: Collection, layout: GridLayout) -> None:
    """Parent the objects of `gallery` to a handle, and register its contents as owned."""
    add_board_and_handle(add_child_collection(gallery, "Handle"), gallery, layout)
    register_owned(gallery, [*gallery.all_objects, *gallery.children])
    update_view_layer()


@transaction.atomic
def add_gallery(
    *,
    size: float = 1.0,
    spacing: float = 1.0,
    labels: bool = True,
    axes: bool = True,
    matrices: bool = False,
    animate: bool = False,
    in_steps: bool = False,
    convention: str = "blender",
    model: Object | Sequence[Object] | None = None,
    location: Sequence[float] | None = None,
    align: bool = True,
) -> Collection:
    """Add a grid of the 24 cube orientations that faces the front view.

    Args:
        size: The length of an aeroplane, or the longest side of the model's bounding box, in Blender
            units. The range is 0.0001 to 10000.
        spacing: The factor on the distance between cells, in the same range.
        labels: Whether to add each cell's name, angle and axis, and the headings.
        axes: Whether to add an arrow along each rotation axis.
        matrices: Whether the labels include the rotation matrix.
        animate: Whether to keyframe each rotation from the identity over 48 frames, and jump to the end.
        in_steps: With `animate`, keyframe heading, attitude and bank in sequence, over 16 frames each.
        convention: The identifier of the convention that the labels use.
        model: An object, or a list of separate parts, to show with its descendants instead of the aeroplane.
        location: The world position of the center, shape (3,). The default is the 3D cursor.
        align: Whether the copies of `model` start from its estimated axes, if those are reliable.

    Returns:
        The new collection. Its `objects` are the 24 cells, and its child collections hold all other objects.

    Raises:
        RotationError: If an argument is invalid, or `model` has no visible geometry. Nothing is added.
    """
    label_convention = get_convention(convention)
    orientations = cube_orientations(convention)
    _validate_length("size", size)
    _validate_length("spacing", spacing)
    parts = _validate_model(model)
    layout = GridLayout(resolve_location(location), cell_size=size, spacing=spacing, has_labels=labels)
    snapshot = ModelSnapshot(parts, align) if parts else None

    gallery = _add_gallery_collection("Orientations", layout)
    mesh = None if snapshot else meshes.create_aeroplane_mesh(size)
    cells = [
        _add_cell(gallery, name, mesh, layout.get_position(*divmod(index, 4)), size)
        for index, name in enumerate(ORIENTATION_NAMES)
    ]
    if labels:
        writer = LabelWriter(add_child_collection(gallery, "Labels"), layout)
        add_table_labels(writer, orientations, label_convention, with_matrix=matrices)
    if axes:
        arrow_collection = add_child_collection(gallery, "Axes")
        arrow_mesh = meshes.create_arrow_mesh(size)
        for cell, orientation in zip(cells, orientations, strict=True):
            add_arrow(
                arrow_collection, orientation.name, arrow_mesh, cell, orientation.axis, label_convention
            )
    if snapshot:
        snapshot.instance_in_cells(gallery, size)
    _finalize_gallery(gallery, layout)
    if animate:
        animate_gallery(gallery, label_convention, get_scene_start_time(), in_steps=in_steps)
        seek_animation_end(gallery)
    return gallery


@transaction.atomic
def add_aeroplane(size: float, position: Vector) -> Object:
    """Add an aeroplane of length `size` at `position`. It belongs to no gallery."""
    obj = bpy.data.objects.new("Aeroplane", meshes.create_aeroplane_mesh(size))
    obj.location = position
    get_editable_collection().objects.link(obj)
    update_view_layer()
    return obj


def _compute_max_model_length(proportions: Array) -> float:
    """Return the largest model length, in cell sizes, that fits a picker cell in all 24 orientations.

    `proportions`, shape (3,), is the size of the model's bounding box relative to its longest side.
    """
    right, up, _ = np.abs(np.array(get_grid_axes("picker")).T)
    extents = np.array([np.abs(get_orientation_matrix(name)) @ proportions for name in ORIENTATION_NAMES])
    projected_heights = extents @ (up * (0.5, 0.5, 1))  # They are measured from the center of the floor.
    projected_widths = extents @ right
    return float(min(_MAX_MODEL_HEIGHT / projected_heights.max(), _MAX_MODEL_WIDTH / projected_widths.max()))


@transaction.atomic
def add_picker(parts: Sequence[Object], layout: GridLayout, align: bool = True) -> Collection:
    """Add and return a gallery that shows the model made of `parts` in the 24 orientations.

    Each instance is on a floor tile with an arrow along −Y. For `align`, see `add_gallery`.
    """
    snapshot = ModelSnapshot(parts, align)
    length = _compute_max_model_length(snapshot.proportions) * layout.cell_size
    gallery = _add_gallery_collection("Orientations", layout)
    floor_collection = add_child_collection(gallery, "Floors")
    floor_mesh = meshes.create_floor_mesh(layout.cell_size)
    writer = LabelWriter(add_child_collection(gallery, "Labels"), layout)
    for index, name in enumerate(ORIENTATION_NAMES):
        column, row = divmod(index, 4)  # The cells in a column have the same side up.
        floor_position = layout.get_position(row, column, up=_FLOOR_OFFSET)
        floor = _add_floor(floor_collection, f"Floor {name}", floor_mesh, floor_position)
        height = length * float(np.abs(get_orientation_matrix(name)[2]) @ snapshot.proportions)
        _add_cell(gallery, name, None, floor.location + Vector((0, 0, height / 2)), layout.cell_size)
        position = layout.get_position(row, column, right=-0.58, up=-0.73)
        writer.add_label(f"Front {name}", "front", position, 0.16, "Heading", centered=True)
    position = layout.get_position(0, 0, right=-0.8, up=0.95)
    writer.add_label("Title", "Which one stands upright and faces the front?", position, 0.24, "Name")
    snapshot.instance_in_cells(gallery, length)
    _finalize_gallery(gallery, layout)
    return gallery


def _add_floor(collection: Collection, name: str, mesh: Mesh, position: Vector) -> Object:
    floor = bpy.data.objects.new(name, mesh)
    floor[GALLERY_ROLE_KEY] = "floor"
    floor.location = position
    floor.hide_select = True
    collection.objects.link(floor)
    return floor


def _add_world_axes(collection: Collection, writer: LabelWriter, cell: Object) -> None:
    _add_floor(collection, "World Axes", meshes.create_axes_mesh(TWO_TURNS_CELL_SIZE), cell.location)
    for axis_name, direction in zip("XYZ", np.eye(3), strict=True):
        position = cell.location + Vector(direction.tolist()) * 0.9 * TWO_TURNS_CELL_SIZE
        writer.add_label(f"World {axis_name}", axis_name, position, 0.11, "Name", centered=True)


@transaction.atomic
def add_two_turns_at(center: Vector, first: AxisRotation, second: AxisRotation) -> Collection:
    """Add two aeroplanes around `center` that compose `first` and `second` in opposite orders."""
    first = _validate_axis_rotation("first", first)
    second = _validate_axis_rotation("second", second)
    size = TWO_TURNS_CELL_SIZE
    layout = GridLayout(center, size, kind="two_turns")
    gallery = _add_gallery_collection("Two Turns", layout)
    writer = LabelWriter(add_child_collection(gallery, "Labels"), layout)
    axes_collection = add_child_collection(gallery, "Axes")
    mesh = meshes.create_aeroplane_mesh(size)
    final_rotations = []
    for column, steps in enumerate(((first, second), (second, first))):
        axis_names = [step.axis for step in steps]
        angles = compute_step_fractions(2) * [step.angle for step in steps]
        rotations = matrix_from_extrinsic_angles("".join(axis_names), angles)
        final_rotations.append(rotations[-1])
        name = " then ".join(axis_names)
        cell = _add_cell(gallery, name, mesh, layout.get_position(0, column, up=-0.4), size)
        insert_rotation_keyframes(cell, rotations, get_scene_start_time())
        _add_world_axes(axes_collection, writer, cell)
        axis, angle = axis_angle_from_matrix(rotations[-1])
        if angle > 1e-6:
            add_arrow(axes_collection, name, meshes.create_arrow_mesh(size), cell, axis, BLENDER)
        sequence_text = ", then ".join(format_axis_angle(*step) for step in steps)
        text = f"{sequence_text}\n{format_net_rotation(axis, float(angle))}"
        # The label is above the cell, because the redo panel would cover it below.
        position = layout.get_position(0, column, up=0.7)
        writer.add_label(f"Label {name}", text, position, 0.125, "Name", "Numbers", centered=True)
    position = layout.get_position(0, 0, right=-0.95, up=1.2)
    writer.add_label("Title", "Two turns, in both orders", position, 0.15, "Name")
    position = layout.get_position(0, 0, right=-0.95, up=1.04)
    writer.add_label("Verdict", describe_order_difference(*final_rotations), position, 0.105, "Heading")
    gallery[GALLERY_STEPS_KEY] = ["The first turn", "The second turn"]
    _finalize_gallery(gallery, layout)
    seek_animation_end(gallery)
    return gallery


def add_two_turns(
    first_axis: str = "X",
    first_angle: float = math.pi / 2,
    second_axis: str = "Z",
    second_angle: float = math.pi / 2,
) -> Collection:
    """Add two aeroplanes at the 3D cursor that perform two extrinsic rotations in opposite orders.

    Each rotation is animated over 24 frames, and the scene jumps to the end of the animation.

    Args:
        first_axis: The world axis of the first rotation: "X", "Y" or "Z".
        first_angle: The angle of the first rotation, in radians.
        second_axis: The world axis of the second rotation.
        second_angle: The angle of the second rotation, in radians.

    Returns:
        The new collection. Its `objects` are the aeroplane for the given order, then that for the reverse.

    Raises:
        RotationError: If an axis is unknown or an angle is not finite. Nothing is added.
    """
    first, second = AxisRotation(first_axis, first_angle), AxisRotation(second_axis, second_angle)
    return add_two_turns_at(resolve_location(None), first, second)
