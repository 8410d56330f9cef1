"""Copy array properties out of Blender on each frame, and compose transforms from them afterwards.

The per-frame work is only `foreach_get` calls. All arithmetic is vectorized over a block of frames.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import bpy
import numpy as np
from bpy.types import PoseBone
from numpy.typing import NDArray

from ..core.arrays import FLOAT32_NOISE, Array
from .spaces import has_simple_parenting
from .targets import Target, get_owner_object, get_parent

PropertyRef = tuple[Target, str]
"""A target and the name of one of its array properties."""

_MatrixFactors = list[PropertyRef]
"""At most two matrix properties, in multiplication order."""

_BULK_READ_SPEEDUP = 6
"""The cost of reading one target individually, relative to one `foreach_get` on all objects or bones."""


class PropertyRecorder:
    """Records `properties`, each with `width` components, on up to `row_count` frames.

    Attributes:
        columns: The column index of each property.
        values: The (row_count, columns, width) values, whose rows are filled by `record_row`.
    """

    def __init__(self, properties: Iterable[PropertyRef], width: int, row_count: int) -> None:
        self.columns: dict[PropertyRef, int] = {}
        self._readers: list[tuple[Callable[[Any], None], slice]] = []
        self._width = width
        groups = defaultdict(list)
        for target, name in dict.fromkeys(properties):
            rig = get_owner_object(target) if isinstance(target, PoseBone) else None
            groups[rig, name].append(target)
        for (rig, name), targets in groups.items():
            collection: Any = rig.pose.bones if rig else bpy.data.objects
            if len(targets) > _BULK_READ_SPEEDUP and len(targets) * _BULK_READ_SPEEDUP >= len(collection):
                self._add_reader(collection, name, partial(collection.foreach_get, name))
            else:
                for target in targets:
                    # Without coercion this is the live property array, not a mathutils copy.
                    array: Any = target.path_resolve(name, False)
                    self._add_reader([target], name, array.foreach_get)
        self._buffer = np.empty((row_count, len(self.columns) * width), np.float32)
        self.values: NDArray[np.float32] = self._buffer.reshape(row_count, len(self.columns), width)

    def _add_reader(self, targets: Iterable[Target], name: str, read_into: Callable[[Any], None]) -> None:
        first_column = len(self.columns)
        for target in targets:
            self.columns[target, name] = len(self.columns)
        buffer_slice = slice(first_column * self._width, len(self.columns) * self._width)
        self._readers.append((read_into, buffer_slice))

    def record_row(self, row: int) -> None:
        """Copy the current property values into `values[row]`."""
        for read_into, buffer_slice in self._readers:
            read_into(self._buffer[row, buffer_slice])


def _get_world_factors(target: Target) -> _MatrixFactors:
    if isinstance(target, PoseBone):
        return [(get_owner_object(target), "matrix_world"), (target, "matrix")]
    return [(target, "matrix_world")]


def _get_transform_factors(target: Target, space: str) -> tuple[_MatrixFactors, _MatrixFactors]:
    """Return the factors of matrix products A and B such that A⁻¹ · B is `target`'s transform in `space`.

    The list for A is empty if A is the identity.
    """
    if space == "basis":
        return [], [(target, "matrix_basis")]
    parent = get_parent(target)
    if space == "world" or parent is None:
        return [], _get_world_factors(target)
    if isinstance(target, PoseBone):
        return [(target.parent, "matrix")] if target.parent else [], [(target, "matrix")]
    can_activate_constraints = target.constraints and target.animation_data  # Influence can be animated.
    if has_simple_parenting(target) and not can_activate_constraints:
        return [], [(target, "matrix_parent_inverse"), (target, "matrix_basis")]
    return _get_world_factors(parent), _get_world_factors(target)


def _invert_affine(matrices: Array) -> Array:
    """Invert (..., 4, 4) affine `matrices`.

    Singular ones get the pseudoinverse, since a flattened parent still determines its child's rotation.
    """
    linear = matrices[..., :3, :3]
    inverses = np.zeros_like(matrices)
    linear_inverses = inverses[..., :3, :3]
    for i in range(3):  # The cofactor method is several times faster than LAPACK on 3×3 matrices.
        for j in range(3):
            linear_inverses[..., j, i] = (
                linear[..., i - 2, j - 2] * linear[..., i - 1, j - 1]
                - linear[..., i - 2, j - 1] * linear[..., i - 1, j - 2]
            )
    determinants = np.einsum("...i,...i->...", linear[..., 0, :], linear_inverses[..., :, 0])
    linear_inverses /= determinants[..., np.newaxis, np.newaxis]
    squared_norms = np.einsum("...ij,...ij->...", linear, linear)
    tolerances = FLOAT32_NOISE * squared_norms * np.sqrt(squared_norms)
    is_singular = np.isfinite(squared_norms) & (np.abs(determinants) <= tolerances)
    if is_singular.any():
        linear_inverses[is_singular] = np.linalg.pinv(linear[is_singular], 1e-7)
    inverses[..., :3, 3] = -np.einsum("...ij,...j->...i", linear_inverses, matrices[..., :3, 3])
    inverses[..., 3, 3] = 1
    return inverses


class _MatrixProducts:
    """Evaluates each of `products` from the matrices in `recorder`."""

    def __init__(self, products: Sequence[_MatrixFactors], recorder: PropertyRecorder) -> None:
        self._recorder = recorder
        self._right_columns = [recorder.columns[factors[-1]] for factors in products]
        self._pair_indices = [index for index, factors in enumerate(products) if len(factors) == 2]
        self._left_columns = [recorder.columns[products[index][0]] for index in self._pair_indices]

    def _get_matrices(self, row_count: int, columns: list[int]) -> Array:
        column_major = self._recorder.values[:row_count, columns].reshape(row_count, -1, 4, 4)
        return column_major.swapaxes(2, 3).astype(float, order="C")

    def compute_matrices(self, row_count: int) -> Array:
        """Return the (row_count, products, 4, 4) products for the first `row_count` recorded frames."""
        matrices = self._get_matrices(row_count, self._right_columns)
        if self._pair_indices:
            left_factors = self._get_matrices(row_count, self._left_columns)
            matrices[:, self._pair_indices] = left_factors @ matrices[:, self._pair_indices]
        return matrices


class TransformRecorder:
    """Records the transforms of `targets` in `space` on up to `row_count` frames."""

    def __init__(self, targets: Sequence[Target], space: str, row_count: int) -> None:
        factors = [_get_transform_factors(target, space) for target in targets]
        properties = (matrix for parent, child in factors for matrix in parent + child)
        self.recorder = PropertyRecorder(properties, width=16, row_count=row_count)
        self._relative_indices = [index for index, (parent, _) in enumerate(factors) if parent]
        self._parent_products = _MatrixProducts([parent for parent, _ in factors if parent], self.recorder)
        self._child_products = _MatrixProducts([child for _, child in factors], self.recorder)

    @np.errstate(all="ignore")
    def compute_matrices(self, row_count: int) -> Array:
        """Return the (row_count, targets, 4, 4) transforms for the first `row_count` recorded frames."""
        matrices = self._child_products.compute_matrices(row_count)
        if self._relative_indices:
            parent_inverses = _invert_affine(self._parent_products.compute_matrices(row_count))
            matrices[:, self._relative_indices] = parent_inverses @ matrices[:, self._relative_indices]
        return matrices
