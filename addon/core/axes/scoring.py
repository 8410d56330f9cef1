"""Scoring of candidate coordinate frames by a weighted sum of geometric evidence.

Each frame is scored six times, once for each of its signed axes as the vertical, because a model rests on
its bottom and is usually symmetric about a vertical plane. Only the frame is reported.
"""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .surface import Surface, compute_tangents
from .symmetry import MirrorPlanes

WEIGHTS = {
    "symmetry": 3.4,
    "second_symmetry": 2.5,
    "face_parallel": 0.2,
    "face_near_parallel": 0.2,
    "face_perpendicular": 0.1,
    "face_near_perpendicular": 1.7,
    "edge_parallel": 0.3,
    "edge_near_parallel": 0.6,
    "edge_perpendicular": 0.2,
    "edge_near_perpendicular": 0.4,
    "principal": 0.6,
    "compactness": 2.2,
    "centroid_height": 2.1,
    "contact": 1.1,
    "near_contact": 4.2,
    "stability": 2.6,
    "horizontal_edges": 1.0,
    "vertical_faces": 0.3,
}
"""Fitted by softmax regression to the tuning set that docs/performance.md describes."""

_CONTACT_DEPTHS = (0.001, 0.006)  # relative to the surface's radius
_FOOTPRINT_ANGLES = np.linspace(0, np.pi, 8, endpoint=False)
_FOOTPRINT_DIRECTIONS = np.array([np.cos(_FOOTPRINT_ANGLES), np.sin(_FOOTPRINT_ANGLES)])


def _apply_kernel(squared_sines: Array, degrees: float) -> Array:
    """Return weights that fall from 1 at a zero angle to 0 at `degrees`."""
    weights: Array = 1 - squared_sines * float(np.radians(degrees) ** -2)
    np.maximum(weights, 0, out=weights)
    weights *= weights
    return weights


def _measure_alignment(axes: Array, directions: Array, fractions: Array) -> Array:
    """Return (4, n) evidence that `directions` are parallel or perpendicular to each of `axes`.

    The rows are: parallel within 0.1° and 10°, then perpendicular within those angles. The logarithm lets a
    few exactly aligned faces or edges count beside a large curved surface.
    """
    squared_cosines: Array = (axes @ directions.T) ** 2
    squared_sines: Array = 1 - squared_cosines
    rows = [
        (_apply_kernel(squared_sines, 0.1) @ fractions) / 0.001,
        (_apply_kernel(squared_sines, 10) @ fractions) / 0.03,
        (_apply_kernel(squared_cosines, 0.1) @ fractions) / 0.01,
        (_apply_kernel(squared_cosines, 10) @ fractions) / 0.2,
    ]
    evidence: Array = np.log1p(rows)
    return evidence


def _measure_support(vertices: Array, up: Array, heights: Array) -> tuple[float, float, float]:
    """Return how `vertices` rest on a floor below `up`: the footprint's width at two depths, and stability.

    Stability is the distance from the centroid to the footprint's border, or 0 if it is outside.
    """
    directions: Array = compute_tangents(up) @ _FOOTPRINT_DIRECTIONS
    widths = []
    for depth in _CONTACT_DEPTHS:
        footprint: Array = vertices[heights < heights.min() + depth] @ directions
        low, high = footprint.min(axis=0), footprint.max(axis=0)
        widths.append(float(np.sqrt((high - low).min())))
    return widths[0], widths[1], float(np.clip(min(high.min(), -low.max()), 0, 0.3))


def _measure_axes(surface: Surface, axes: Array, mirrors: MirrorPlanes) -> dict[str, Array]:
    """Return the evidence for each of (n, 3) `axes`, as (n,) arrays, or (n, 2) for both signs."""
    evidence: dict[str, Array] = {}
    for kind, directions, fractions in (
        ("face", surface.normals, surface.weights),
        ("edge", surface.edges, surface.edge_weights),
    ):
        names = ("parallel", "near_parallel", "perpendicular", "near_perpendicular")
        rows = _measure_alignment(axes, directions, fractions)
        evidence |= {f"{kind}_{name}": row for name, row in zip(names, rows, strict=True)}
    principal_axes = np.linalg.eigh(surface.covariance)[1]
    evidence["principal"] = _apply_kernel(1 - (axes @ principal_axes) ** 2, 20).max(axis=1)
    closeness = _apply_kernel(1 - (axes @ mirrors.normals.T) ** 2, 1.5)
    evidence["symmetry"] = (closeness * mirrors.scores**2).max(axis=1)

    heights: Array = axes @ surface.vertices.T
    depths: Array = np.column_stack([-heights.min(axis=1), heights.max(axis=1)])
    evidence["compactness"] = -np.log(depths.sum(axis=1) + 0.05)
    evidence["centroid_height"] = np.log(np.maximum(depths, 0) + 0.1)
    support = np.array(
        [
            [_measure_support(surface.vertices, sign * axis, sign * row) for sign in (1, -1)]
            for axis, row in zip(axes, heights, strict=True)
        ]
    )
    return evidence | dict(
        zip(("contact", "near_contact", "stability"), support.transpose(2, 0, 1), strict=True)
    )


def _find_unique_axes(frames: Array) -> tuple[Array, NDArray[np.intp]]:
    """Return the distinct rows of (n, 3, 3) `frames`, and (n, 3) indices into them."""
    axes, indices = np.unique(frames.reshape(-1, 3), axis=0, return_inverse=True)
    return axes, indices.reshape(-1, 3)


def compute_features(surface: Surface, frames: Array, mirrors: MirrorPlanes) -> dict[str, Array]:
    """Return the value of each key of `WEIGHTS`, in a shape that broadcasts to (frame, up axis, sign)."""
    axes, indices = _find_unique_axes(frames)
    evidence = {name: values[indices] for name, values in _measure_axes(surface, axes, mirrors).items()}
    symmetry = evidence.pop("symmetry")
    side_symmetry: Array = np.sort(symmetry[:, [[1, 2], [0, 2], [0, 1]]], axis=-1)
    features = {"symmetry": side_symmetry[..., 1:], "second_symmetry": side_symmetry[..., :1]}
    for name, values in evidence.items():
        features[name] = values if values.ndim == 3 else values.sum(axis=1)[:, np.newaxis, np.newaxis]
    features["horizontal_edges"] = evidence["edge_perpendicular"][..., np.newaxis]
    features["vertical_faces"] = evidence["face_near_perpendicular"][..., np.newaxis]
    return features


def score_frames(surface: Surface, frames: Array, mirrors: MirrorPlanes) -> Array:
    """Return (n, 3) scores of (n, 3, 3) `frames`, with each of their rows as the vertical."""
    scores = np.zeros((len(frames), 3, 2))
    for name, values in compute_features(surface, frames, mirrors).items():
        scores += WEIGHTS[name] * values
    best_scores: Array = scores.max(axis=2)
    return best_scores
