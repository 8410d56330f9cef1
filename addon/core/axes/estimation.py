"""Selection of a shape's axes among the candidate frames, and the decision whether they are reliable."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..diagnostics import RotationError
from ..orientations import cube_orientations, nearest_orientation
from .candidates import generate_frames
from .scans import estimate_smooth_normals, fit_manhattan_frame, refine_to_planes, sample_point_cloud
from .scoring import score_frames
from .surface import Surface, Triangles, compute_tangents, sample_surface
from .symmetry import MirrorPlanes

_LEVEL_COSINE = np.cos(np.radians(1))
_EXACT_COSINE = np.cos(np.radians(0.05))
_SNAP_ANGLE = np.radians(0.02)
_MIN_MARGIN = 2.5
_MIN_SCORE = 10
_WORLD_FRAME_BONUS = 6
"""Added to the score of the world's axes: they fit a model this well by design, and hardly by chance."""
_DECISIVE_FLAT_FRACTION = 0.15
"""The world's axes get no bonus if other axes align this much more of the area exactly."""
_MIN_ROUNDNESS = 0.92  # An octagon has 0.924.
_MAX_SPHERE_DEVIATION = 0.03
_MAX_SCAN_FLAT_FRACTION = 0.05
"""A mesh with less exactly aligned area than this may be a noisy scan."""
_MIN_PLANAR_FRACTIONS = (0.6, 0.05)
"""The fractions of a scan's normals that must face its three axes, and its second axis."""


@dataclass(frozen=True)
class AxisEstimate:
    """A shape's own axes.

    Attributes:
        matrix: (3, 3) rotation whose columns are the axes. Of the 24 equivalent ones, it is that nearest
            the identity.
        is_reliable: Whether the geometry clearly determines the axes.
        evidence: What supports the axes, or why they are unreliable, as a phrase for a message.
    """

    matrix: Array
    is_reliable: bool
    evidence: str


def reduce_modulo_cube(matrix: Array) -> Array:
    """Return the rotation nearest the identity whose columns are those of `matrix`, permuted or negated."""
    index, angle = nearest_orientation(matrix)
    if angle < _SNAP_ANGLE:
        return np.eye(3)
    reduced: Array = matrix @ cube_orientations()[int(index)].matrix.T
    return reduced


def _measure_flat_fraction(surface: Surface, axes: Array, min_cosine: float) -> float:
    """Return the fraction of the area that faces one of the rows of `axes`, by `min_cosine`."""
    return float((np.abs(axes @ surface.normals.T).max(axis=0) > min_cosine) @ surface.weights)


def _describe_evidence(surface: Surface, axes: Array, mirrors: MirrorPlanes) -> str:
    is_used = np.abs(mirrors.normals @ axes.T).max(axis=1) > _LEVEL_COSINE
    fractions = {
        "flat faces": _measure_flat_fraction(surface, axes, _LEVEL_COSINE),
        "mirror symmetry": float((mirrors.scores * is_used).max()),
    }
    phrases = [f"{name} ({value:.0%} of the area)" for name, value in fractions.items() if value >= 0.1]
    return " and ".join(phrases) or "edge directions and the supporting plane"


def _is_round_about_world_axis(surface: Surface, axes: Array) -> bool:
    """Return True if a row of `axes` is a world axis about which the silhouette is a circle.

    The other two axes then follow only the tessellation, so the world's are as good.
    """
    angles = np.linspace(0, np.pi, 16, endpoint=False)
    directions = np.array([np.cos(angles), np.sin(angles)])
    for axis in axes[np.abs(axes).max(axis=1) > _EXACT_COSINE]:
        widths: Array = np.ptp(surface.vertices @ (compute_tangents(axis) @ directions), axis=0)
        if widths.min() > _MIN_ROUNDNESS * widths.max():
            return True
    return False


def _estimate_from_features(surface: Surface) -> AxisEstimate:
    """Return the best frame, which is reliable if no frame with another vertical scores nearly as well."""
    frames, mirrors = generate_frames(surface)
    frames = np.concatenate([frames, [np.eye(3)]])
    scores = score_frames(surface, frames, mirrors)
    best_frame = frames[scores.max(axis=1).argmax()]
    flat_fractions = [
        _measure_flat_fraction(surface, frame, _EXACT_COSINE) for frame in (best_frame, frames[-1])
    ]
    if flat_fractions[0] - flat_fractions[1] < _DECISIVE_FLAT_FRACTION:
        scores[-1] += _WORLD_FRAME_BONUS
    frame_index, up_index = np.unravel_index(scores.argmax(), scores.shape)
    axes, best_score = frames[frame_index], float(scores.max())
    is_rival = np.abs(frames @ axes[up_index]).max(axis=1) < _LEVEL_COSINE
    margin = best_score - float(scores[is_rival].max(initial=-np.inf))
    matrix = np.eye(3) if _is_round_about_world_axis(surface, axes) else reduce_modulo_cube(axes.T)
    if best_score < _MIN_SCORE:
        return AxisEstimate(matrix, False, "too few flat faces, straight edges or mirror planes")
    if margin < _MIN_MARGIN:
        return AxisEstimate(matrix, False, "several orientations fit the shape equally well")
    return AxisEstimate(matrix, True, _describe_evidence(surface, axes, mirrors))


def _estimate_from_planes(points: Array, normals: Array) -> AxisEstimate | None:
    """Return the axes of a scan with `points` and `normals`, or None if it lacks perpendicular planes."""
    if not len(normals):
        return None
    axes, fractions = fit_manhattan_frame(normals)
    if fractions.sum() < _MIN_PLANAR_FRACTIONS[0] or np.median(fractions) < _MIN_PLANAR_FRACTIONS[1]:
        return None
    evidence = f"perpendicular planes ({fractions.sum():.0%} of the planar regions)"
    return AxisEstimate(reduce_modulo_cube(refine_to_planes(points, axes).T), True, evidence)


def _is_spherical(surface: Surface) -> bool:
    return float(np.linalg.norm(surface.points, axis=1).std()) < _MAX_SPHERE_DEVIATION


def estimate_shape_axes(vertices: Array, triangles: Triangles, points: Array) -> AxisEstimate:
    """Estimate the axes of a shape. The result is deterministic, and the time is linear in the input.

    Args:
        vertices: (n, 3) vertices of the shape's meshes.
        triangles: (m, 3) indices into `vertices`.
        points: (k, 3) points without faces. They are used if they outnumber `vertices`.

    Raises:
        RotationError: The shape is empty, or has a coordinate that is not finite.
    """
    if not len(vertices) and not len(points):
        raise RotationError("Expected a mesh or a point cloud, got no geometry")
    if not (np.isfinite(vertices).all() and np.isfinite(points).all()):
        raise RotationError("Expected finite vertex coordinates, got NaN or infinity")
    mesh = sample_surface(vertices, triangles) if len(vertices) >= len(points) else None
    surface = mesh or sample_point_cloud(np.concatenate([vertices, points]))
    if surface is None:
        return AxisEstimate(np.eye(3), False, "the points do not form a surface")
    if _is_spherical(surface):
        return AxisEstimate(np.eye(3), False, "the shape is a sphere")
    if mesh is None:
        return _estimate_from_planes(surface.points, surface.normals) or _estimate_from_features(surface)
    estimate = _estimate_from_features(mesh)
    if _measure_flat_fraction(mesh, estimate.matrix.T, _EXACT_COSINE) > _MAX_SCAN_FLAT_FRACTION:
        return estimate
    return _estimate_from_planes(mesh.points, estimate_smooth_normals(mesh)) or estimate
