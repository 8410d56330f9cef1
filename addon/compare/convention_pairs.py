"""Find the pairs of axis conventions, such as Unity's and Blender's, that differ by an alignment."""

from collections import defaultdict
from functools import cache
from itertools import permutations
from typing import NamedTuple, get_args

import numpy as np

from ..core.arrays import Array
from ..core.conventions import CONVENTIONS, TargetKind, get_axis_mapping
from .alignment import Alignment

_YZ_FLIP = CONVENTIONS["opencv"].local  # North-east-down has the same body frame mapping.
_YZ_FLIP_CONVENTIONS = ("opencv", "ned")
_MIN_VERTICAL_COSINE = np.cos(np.radians(5))
_NON_BLENDER_RANK = 3  # the minimum rank of a pair in which neither convention is Blender's


class ConventionPair(NamedTuple):
    """Two conventions, and the axis mappings that convert a rotation from `source` to `target`.

    Attributes:
        rank: The complexity of the pair. The lowest is the most plausible.
        explains_world: False if the conventions account only for `local`, and `world` is the alignment's.
    """

    rank: int
    source: str
    target: str
    kind: TargetKind
    world: Array
    local: Array
    explains_world: bool = True


def _compute_lookup_key(world: Array, local: Array) -> bytes:
    """Return a key for two axis mappings. Negating both gives the same rotations, and so the same key."""
    return bytes(np.rint(np.array([world, local]) * np.linalg.det(world)).astype(np.int8).tobytes())


def _compute_rank(source: str, target: str, kind: TargetKind) -> int:
    kind_rank = 0 if kind == "object" else 1
    if target == "blender":
        return kind_rank
    return kind_rank + (1 if source == "blender" else _NON_BLENDER_RANK)


@cache
def _build_pair_index() -> dict[bytes, list[ConventionPair]]:
    """Return all pairs of conventions by `_compute_lookup_key`, each list sorted by rank."""
    index = defaultdict(list)
    for kind in get_args(TargetKind):
        for source, target in permutations(CONVENTIONS, 2):
            source_axes = get_axis_mapping(CONVENTIONS[source], kind, None)
            target_axes = get_axis_mapping(CONVENTIONS[target], kind, None)
            world = target_axes.world @ source_axes.world.T
            local = target_axes.local @ source_axes.local.T
            pair = ConventionPair(_compute_rank(source, target, kind), source, target, kind, world, local)
            index[_compute_lookup_key(world, local)].append(pair)
    return {key: sorted(pairs, key=lambda pair: pair.rank) for key, pairs in index.items()}


def has_yz_flip(alignment: Alignment) -> bool:
    """Return True if `alignment` negates the body frame's Y and Z axes, as OpenCV's camera axes do."""
    return not alignment.free_local and np.array_equal(alignment.local, _YZ_FLIP)


def _match_both_frames(alignment: Alignment, source: str, target: str) -> list[ConventionPair]:
    if alignment.free_world:
        return []
    pairs = _build_pair_index().get(_compute_lookup_key(alignment.world, alignment.local), [])
    pairs = [pair for pair in pairs if source in ("", pair.source) and target in ("", pair.target)]
    if source or target or (alignment.changes_world and alignment.changes_local):
        return pairs
    # Some pairs of other tools differ in only one coordinate frame, but a rotated model is more likely.
    return [pair for pair in pairs if pair.rank < _NON_BLENDER_RANK]


def _match_body_frame(alignment: Alignment, source: str, target: str) -> list[ConventionPair]:
    """Identify OpenCV or north-east-down from the body frame alone, if other evidence supports it.

    The world frame is arbitrary: a camera's is that of its first image, and a vehicle's need not face north.
    """
    world, local = alignment.world, alignment.local
    if target in _YZ_FLIP_CONVENTIONS:
        return [ConventionPair(1, "blender", target, "object", world, local, explains_world=False)]
    if not source:
        if world[2, 2] < -_MIN_VERTICAL_COSINE:  # Z points down.
            source = "ned"
        elif alignment.inverted:
            source = "opencv"
    if source in _YZ_FLIP_CONVENTIONS:
        return [ConventionPair(0, source, "blender", "object", world, local, explains_world=False)]
    return []


def find_convention_pairs(alignment: Alignment, source: str, target: str) -> list[ConventionPair]:
    """Return the lowest-ranked pairs of conventions that differ by `alignment`.

    `source` and `target` are the names of the inputs' conventions, or "" if unknown.
    """
    if alignment.free_local or not (alignment.changes_world or alignment.changes_local):
        return []
    pairs = _match_both_frames(alignment, source, target)
    if has_yz_flip(alignment) and (not pairs or pairs[0].rank >= _NON_BLENDER_RANK):
        return _match_body_frame(alignment, source, target)
    best_pairs = [pair for pair in pairs if pair.rank == pairs[0].rank]
    return best_pairs if len({pair.target for pair in best_pairs}) == 1 else []
