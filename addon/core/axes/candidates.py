"""Generation of candidate coordinate frames from a surface's normals, creases, symmetry and silhouette."""

import numpy as np

from ..arrays import Array
from .surface import Surface, compute_tangents, dot_rows, normalize
from .symmetry import MirrorPlanes, find_mirror_planes

_CLUSTER_RADIUS = float(np.radians(1))
_DUPLICATE_ANGLE = float(np.radians(0.03))
_SEED_COUNT = 32
_CLUSTER_COUNT = 10
_AZIMUTH_BIN_COUNT = 3600
_PEAK_COUNT = 4
_HULL_EDGE_COUNT = 5
_HULL_ANGLES = np.linspace(0, np.pi, 90, endpoint=False)
_HULL_DIRECTIONS = np.column_stack([np.cos(_HULL_ANGLES), np.sin(_HULL_ANGLES)]).astype(np.float32)


def _remove_parallel(axes: Array, angle: float = _CLUSTER_RADIUS / 2) -> Array:
    """Return (n, 3) `axes` without those within `angle` of an earlier one, of either sign."""
    is_duplicate = np.tril(np.abs(axes @ axes.T) > np.cos(angle), -1).any(axis=1)
    return axes[~is_duplicate]


def _rank_axes(axes: Array, scores: Array) -> Array:
    return _remove_parallel(axes[np.argsort(-scores, kind="stable")])


def _compute_angle_weights(squared_sines: Array) -> Array:
    weights: Array = np.maximum(1 - squared_sines / _CLUSTER_RADIUS**2, 0)
    return weights * weights


def _find_clusters(directions: Array, fractions: Array) -> Array:
    """Return the modes of (n, 3) unit `directions`, of either sign, by descending sum of `fractions`."""
    cells = np.rint(directions / _CLUSTER_RADIUS).astype(int) @ np.array([1 << 16, 1 << 8, 1])
    _, first_indices, inverse = np.unique(np.abs(cells), return_index=True, return_inverse=True)
    order = np.argsort(-np.bincount(inverse, fractions), kind="stable")
    axes = directions[first_indices[order[:_SEED_COUNT]]]
    for _ in range(2):  # mean shift
        cosines: Array = axes @ directions.T
        weights: Array = _compute_angle_weights(1 - cosines**2) * fractions
        axes = normalize((weights * cosines) @ directions)
    return _rank_axes(axes, weights.sum(axis=1))[:_CLUSTER_COUNT]


def _find_extrusion_axes(surface: Surface, face_clusters: Array) -> Array:
    """Return the directions that the most area is parallel to, such as a cylinder's axis."""
    first, second = np.triu_indices(len(face_clusters), 1)
    axes: Array = np.cross(face_clusters[first], face_clusters[second])
    axes = normalize(axes[np.linalg.norm(axes, axis=1) > 0.1])
    return _rank_axes(axes, _compute_angle_weights((axes @ surface.normals.T) ** 2) @ surface.weights)


def _find_azimuth_peaks(directions: Array, fractions: Array) -> Array:
    """Return the commonest azimuths, modulo 90°, of (n, 2) projected `directions`."""
    bin_width = np.pi / 2 / _AZIMUTH_BIN_COUNT
    azimuths: Array = np.arctan2(directions[:, 1], directions[:, 0])
    bins = np.floor(azimuths / bin_width).astype(int) % _AZIMUTH_BIN_COUNT
    histogram = np.bincount(bins, fractions * dot_rows(directions, directions), _AZIMUTH_BIN_COUNT)
    pair_sums = histogram + np.roll(histogram, -1)  # A peak may straddle two bins.
    peaks = np.argpartition(-pair_sums, _PEAK_COUNT)[:_PEAK_COUNT]
    angles: Array = (peaks[pair_sums[peaks] > 0] + 1) * bin_width
    return angles


def _find_hull_angles(points: Array) -> Array:
    """Return the directions of the longest edges of the convex hull of (n, 2) `points`."""
    extents = _HULL_DIRECTIONS @ points.T.astype(np.float32)
    hull = points[np.concatenate([extents.argmax(axis=1), extents.argmin(axis=1)])]
    edges: Array = np.roll(hull, 1, axis=0) - hull
    longest = edges[np.argsort(-dot_rows(edges, edges), kind="stable")[:_HULL_EDGE_COUNT]]
    angles: Array = np.arctan2(longest[:, 1], longest[:, 0])
    return angles


def _complete_frames(surface: Surface, axis: Array, other_axes: Array) -> Array:
    """Return (n, 3, 3) right-handed frames, by rows, whose last axis is `axis`.

    The first axis follows one of `other_axes`, a peak of the normals or creases, or the silhouette.
    """
    tangents = compute_tangents(axis)
    in_plane: Array = other_axes[np.abs(other_axes @ axis) < 2 * _CLUSTER_RADIUS] @ tangents
    angles = np.concatenate(
        [
            np.arctan2(in_plane[:, 1], in_plane[:, 0]),
            _find_azimuth_peaks(surface.normals @ tangents, surface.weights),
            _find_azimuth_peaks(surface.edges @ tangents, surface.edge_weights),
            _find_hull_angles(surface.vertices @ tangents),
        ]
    )
    first_axes: Array = np.column_stack([np.cos(angles), np.sin(angles)]) @ tangents.T
    last_axes = np.broadcast_to(axis, first_axes.shape)
    return np.stack([first_axes, np.cross(axis, first_axes), last_axes], axis=1)


def _remove_equivalent(frames: Array) -> Array:
    """Return (n, 3, 3) `frames` without those that equal an earlier one modulo the 24 cube rotations."""
    axes = frames.reshape(-1, 3)
    is_parallel = (np.abs(axes @ axes.T) > np.cos(_DUPLICATE_ANGLE)).reshape(len(frames), 3, -1, 3)
    return frames[~np.tril(is_parallel.any(axis=3).all(axis=1), -1).any(axis=1)]


def generate_frames(surface: Surface) -> tuple[Array, MirrorPlanes]:
    """Return (n, 3, 3) candidate frames, by rows, and the mirror planes that were found on the way."""
    faces = _find_clusters(surface.normals, surface.weights)
    edges = _find_clusters(surface.edges, surface.edge_weights)
    extrusions = _find_extrusion_axes(surface, faces)[:2]
    principal_axes = np.linalg.eigh(surface.covariance)[1].T
    initial_normals = _remove_parallel(np.vstack([principal_axes, faces[:5], extrusions, edges[:3]]))
    mirrors = find_mirror_planes(surface, initial_normals)
    mirror_normals = _rank_axes(mirrors.normals, mirrors.scores)[:3]

    primary_axes = np.vstack([faces[:5], edges[:4], extrusions, mirror_normals, principal_axes])
    other_axes = np.vstack([faces, edges, mirror_normals, principal_axes])
    frames = [
        _complete_frames(surface, axis, other_axes)
        for axis in _remove_parallel(primary_axes, _DUPLICATE_ANGLE)
    ]
    return _remove_equivalent(np.concatenate(frames)), mirrors
