"""The curve object that shows the positions of an imported trajectory, and its colored viewport overlay.

The overlay is needed because Blender draws a curve without a bevel in black, and shades a thin one dark.
"""

from collections import Counter
from typing import Any

import bpy
import gpu
import numpy as np
from bpy.types import Context, Curve, Material, Object, RegionView3D
from gpu_extras.batch import batch_for_shader
from mathutils import Matrix

from ...blender import ownership, transaction
from ...blender.collections import get_editable_collection
from ...blender.custom_properties import PATH_NAME_KEY, PATH_TARGET_KEY
from ...blender.migrations import find_legacy_path_curves
from ...blender.targets import Target, get_owner_object
from ...core.arrays import Array
from ...ui.drawing import DrawLayer
from ..gallery.meshes import enable_nodes

_MAX_POINT_COUNT = 5000
_PATH_COLORS = (
    (0.0, 0.55, 1.0, 1.0),
    (1.0, 0.1, 0.55, 1.0),
    (0.25, 0.9, 0.05, 1.0),
    (1.0, 0.85, 0.0, 1.0),
    (0.55, 0.25, 1.0, 1.0),
    (0.0, 0.9, 0.7, 1.0),
    (1.0, 0.15, 0.05, 1.0),
    (0.9, 0.9, 0.9, 1.0),
)
_LINE_WIDTH = 3  # pixels, before the UI scale
_DEPTH_BIAS = 0.01  # a fraction of the view distance
_DISPLAY_GAMMA = 2.2


def is_path_curve(obj: Object) -> bool:
    return obj.type == "CURVE" and obj.get(PATH_NAME_KEY) is not None


def resolve_path_owner(target: Target) -> Target:
    """If `target` is a path curve, return the object whose trajectory it shows. Otherwise return `target`."""
    if not (isinstance(target, Object) and is_path_curve(target)):
        return target
    return next((obj for obj in bpy.context.scene.objects if target in ownership.get_owned(obj)), target)


def _get_target_label(target: Target) -> str:
    return target.name if isinstance(target, Object) else f"{get_owner_object(target).name} {target.name}"


def _find_replaceable_paths(target: Target) -> list[Object]:
    """Return the path curves imported for `target` that were not renamed, moved, edited or referenced."""
    owner = get_owner_object(target)
    label = _get_target_label(target)
    owned_paths = [
        obj
        for obj in ownership.get_owned(owner)
        if isinstance(obj, Object)
        and is_path_curve(obj)
        and obj.get(PATH_TARGET_KEY) == label
        and obj[PATH_NAME_KEY] == obj.name
    ]
    paths = [path for path in owned_paths + find_legacy_path_curves(label) if path.matrix_basis.is_identity]
    if not paths:
        return []
    collections = [collection for path in paths for collection in path.users_collection[:1]]
    referenced_paths = ownership.find_referenced(paths, ignoring=[owner, bpy.context.scene, *collections])
    return [path for path in paths if path not in referenced_paths]


def _delete_paths(target: Target, paths: list[Object]) -> None:
    ownership.release_owned(get_owner_object(target), paths)
    curves = [path.data for path in paths if isinstance(path.data, Curve)]
    dependencies = [data_block for curve in curves for data_block in (curve, *curve.materials) if data_block]
    transaction.delete_on_commit(paths, if_unused=dependencies)


def remove_paths(target: Target) -> None:
    """Delete the unmodified path curves that previous imports created for `target`."""
    if paths := _find_replaceable_paths(target):
        _delete_paths(target, paths)


def _select_least_used_color(ignored_paths: list[Object]) -> Any:
    paths = [obj for obj in bpy.context.scene.objects if is_path_curve(obj) and obj not in ignored_paths]
    color_counts = Counter(tuple(np.array(path.color).round(2).tolist()) for path in paths)
    return min(_PATH_COLORS, key=lambda color: color_counts[color])


def _create_curve(name: str, positions: Array, radius: float) -> Curve:
    indices = np.linspace(0, len(positions) - 1, min(len(positions), _MAX_POINT_COUNT), dtype=int)
    curve: Curve = bpy.data.curves.new(name, "CURVE")
    curve.dimensions = "3D"
    curve.bevel_depth = radius
    curve.bevel_resolution = 1
    points = curve.splines.new("POLY").points
    points.add(len(indices) - 1)
    points.foreach_set("co", np.column_stack([positions[indices], np.ones(len(indices))]).ravel().tolist())
    return curve


def _create_material(name: str, color: Any) -> Material:
    material: Material = bpy.data.materials.new(name)
    material.diffuse_color = color
    for node in enable_nodes(material).nodes:
        if node.type == "BSDF_PRINCIPLED":
            node.inputs["Base Color"].default_value = color  # type: ignore[attr-defined]
    return material


def _set_path_name(path: Object, name: str) -> None:
    """Rename `path`, and store the resulting name so that a later rename by the user can be detected."""
    path.name = name
    path[PATH_NAME_KEY] = path.name


def add_path(
    target: Target,
    positions: Array,
    radius: float = 0,
    *,
    parent: Object | None = None,
    show_in_front: bool = False,
) -> Object:
    """Replace `target`'s path with a curve through the (n, 3) `positions`, with the bevel `radius`."""
    previous_paths = _find_replaceable_paths(target)
    label = _get_target_label(target)
    name = f"{label} Path"
    color = _select_least_used_color(ignored_paths=previous_paths)
    curve = _create_curve(name, positions, radius)
    curve.materials.append(_create_material(name, color))
    path = bpy.data.objects.new(name, curve)
    path.color = color
    path.hide_render = True
    path.parent = parent
    path.show_in_front = show_in_front
    path[PATH_TARGET_KEY] = label
    _set_path_name(path, name)
    get_editable_collection().objects.link(path)
    _delete_paths(target, previous_paths)
    # `register_owned` records the state of `path`, so it must be called after all changes to `path`.
    ownership.register_owned(get_owner_object(target), [path])
    if previous_paths:  # `name` is available only after they are deleted.
        transaction.on_commit(lambda: _set_path_name(path, name))
    return path


def _compute_biased_projection(view: RegionView3D) -> Matrix:
    """Return the projection matrix of `view` with a depth bias, so that the overlay covers the curve."""
    matrix = view.window_matrix.copy()
    matrix[2][3] += _DEPTH_BIAS * (matrix[2][3] if view.is_perspective else matrix[2][2] * view.view_distance)
    return matrix


def _draw_path(path: Object, line_width: float) -> None:
    if not isinstance(path.data, Curve) or len(path.data.splines) != 1 or path.mode == "EDIT":
        return
    points = np.empty((len(path.data.splines[0].points), 4), np.float32)
    path.data.splines[0].points.foreach_get("co", points.ravel())
    points[:, 3] = 1
    world_points = np.ascontiguousarray((points @ np.array(path.matrix_world, np.float32).T)[:, :3])
    shader = gpu.shader.from_builtin("POLYLINE_UNIFORM_COLOR")
    gpu.state.depth_test_set("NONE" if path.show_in_front else "LESS_EQUAL")
    shader.uniform_float("color", (np.array(path.color) ** (1 / _DISPLAY_GAMMA)).tolist())
    shader.uniform_float("lineWidth", line_width)
    shader.uniform_float("viewportSize", gpu.state.viewport_get()[2:])
    batch_for_shader(shader, "LINE_STRIP", {"pos": world_points}).draw(shader)  # type: ignore[dict-item]


def _draw_paths(context: Context) -> None:
    if not (bpy.data.curves and context.region_data):
        return
    with gpu.matrix.push_pop_projection():  # type: ignore[attr-defined]
        gpu.matrix.load_projection_matrix(_compute_biased_projection(context.region_data))
        for path in filter(is_path_curve, context.visible_objects):
            _draw_path(path, _LINE_WIDTH * context.preferences.system.ui_scale)
    gpu.state.depth_test_set("NONE")


LAYER = DrawLayer("", _draw_paths, "POST_VIEW")
