"""Linear transforms of mesh, curve and armature data that a transaction can roll back exactly."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from bpy.types import Armature, Mesh, Object
from mathutils import Matrix

from ...blender import transaction
from ...blender.depsgraph import read_property_array, update_view_layer
from ...core.arrays import Array
from .linear_maps import is_orthogonal

_CONTROL_POINT_PROPERTIES = ("co", "handle_left", "handle_right", "radius")


def _get_free_normals(data: Any) -> Any:
    """Return the attribute that stores the custom normals of `data` as vectors (Blender 4.5+), or None."""
    attribute = getattr(data, "attributes", {}).get("custom_normal")
    return attribute if attribute and attribute.data_type == "FLOAT_VECTOR" else None


def _read_vectors(elements: Any, property_name: str) -> Array:
    return read_property_array(elements, property_name, np.float32, 3).reshape(-1, 3)


def _transform_normals(normals: Array, matrix: Array) -> Array:
    """Return the unit `normals`, of shape (n, 3), of a surface that is transformed by the 3×3 `matrix`."""
    transformed: Array = normals @ np.linalg.inv(matrix)
    transformed /= np.maximum(np.linalg.norm(transformed, axis=1, keepdims=True), 1e-30)
    return transformed


def _needs_normal_reencoding(data: Any, matrix: Array) -> bool:
    """Return True if the custom normals of `data` must be set again after it is transformed by `matrix`.

    That is the case if they are encoded relative to face angles, and `matrix` changes those angles.
    """
    is_encoded = isinstance(data, Mesh) and data.has_custom_normals and not _get_free_normals(data)
    return is_encoded and not is_orthogonal(matrix)


def _compute_custom_normals(data: Any, matrix: Array) -> list[Any] | None:
    """Return the corner normals to set after transforming `data` by `matrix`, or None if none are needed."""
    if not _needs_normal_reencoding(data, matrix):
        return None
    normals: list[Any] = _transform_normals(_read_vectors(data.corner_normals, "vector"), matrix).tolist()
    return normals


def _set_custom_normals(mesh: Mesh, normals: list[Any]) -> None:
    mesh.update()
    mesh.normals_split_custom_set(normals)


def _transform_data(data: Any, matrix: Array) -> None:
    affine_matrix = Matrix(matrix.tolist()).to_4x4()
    if isinstance(data, Armature):
        data.transform(affine_matrix)
    elif free_normals := _get_free_normals(data):
        normals = _transform_normals(_read_vectors(free_normals.data, "vector"), matrix)
        data.transform(affine_matrix, shape_keys=True)
        _get_free_normals(data).data.foreach_set("vector", normals.astype(np.float32).ravel())
    else:
        data.transform(affine_matrix, shape_keys=True)
    data.update_tag()


def _iter_vector_properties(mesh: Mesh) -> Iterator[tuple[Any, str]]:
    """Yield (elements, property name) for each vector array of `mesh` that a transform modifies."""
    yield mesh.vertices, "co"
    if free_normals := _get_free_normals(mesh):
        yield free_normals.data, "vector"
    if mesh.shape_keys:
        yield from ((key_block.data, "co") for key_block in mesh.shape_keys.key_blocks)


def _save_mesh(mesh: Mesh) -> None:
    """Save the vertices, free normals and shape keys of `mesh`, so that a rollback restores them."""
    saved_arrays = [_read_vectors(elements, name) for elements, name in _iter_vector_properties(mesh)]

    def restore_mesh() -> None:
        for (elements, name), vectors in zip(_iter_vector_properties(mesh), saved_arrays, strict=True):
            elements.foreach_set(name, vectors.ravel())
        mesh.update()

    transaction.on_rollback(restore_mesh)


def _save_curve(curve: Any) -> None:
    """Save the control points and shape keys of `curve`, so that a rollback restores them."""
    point_lists = [points for spline in curve.splines for points in (spline.points, spline.bezier_points)]
    point_lists += [key_block.data for key_block in getattr(curve.shape_keys, "key_blocks", ())]
    saved_values = [
        (point, name, np.array(getattr(point, name)))
        for points in point_lists
        for point in points
        for name in _CONTROL_POINT_PROPERTIES
        if hasattr(point, name)
    ]

    def restore_curve() -> None:
        for point, name, value in saved_values:
            setattr(point, name, value.tolist())

    transaction.on_rollback(restore_curve)


def _read_rest_pose(armature: Armature) -> Array:
    return read_property_array(armature.bones, "matrix_local", np.float32, 16)


def _transform_armature_once(armature: Armature, matrix: Array, old_rest_pose: Array) -> None:
    """Transform `armature` only if it still has `old_rest_pose`, which makes the call idempotent."""
    if np.array_equal(_read_rest_pose(armature), old_rest_pose):
        _transform_data(armature, matrix)
    update_view_layer()


def is_deferred_to_commit(data: Any, matrix: Array) -> bool:
    """Return True if `transform_in_place` completes only on commit.

    Bones and encoded custom normals cannot be restored bit for bit, so they are not modified earlier.
    """
    return isinstance(data, Armature) or _needs_normal_reencoding(data, matrix)


def transform_copy(data: Any, matrix: Array, users: Iterable[Object]) -> None:
    """Assign to `users` a copy of `data` that is transformed by the 3×3 `matrix`."""
    data_copy = data.copy()
    normals = _compute_custom_normals(data, matrix)
    for obj in users:
        transaction.set_properties(obj, data=data_copy)
    _transform_data(data_copy, matrix)
    if normals:
        _set_custom_normals(data_copy, normals)


def transform_in_place(data: Any, matrix: Array) -> None:
    """Transform `data` by the 3×3 `matrix`, immediately or on commit (see `is_deferred_to_commit`)."""
    if isinstance(data, Armature):
        transaction.on_commit(partial(_transform_armature_once, data, matrix, _read_rest_pose(data)))
        return
    if normals := _compute_custom_normals(data, matrix):
        transaction.on_commit(partial(_set_custom_normals, data, normals))
    if isinstance(data, Mesh):
        _save_mesh(data)
    else:
        _save_curve(data)
    _transform_data(data, matrix)
