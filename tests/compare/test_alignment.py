"""Tests of the search for alignments between two sets of rotations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector.compare.alignment import Alignment, find_alignments
from support import assert_close, get_shared_file, make_random_rotations, make_rotation

ROTATIONS = make_random_rotations(20, seed=3).as_matrix()
WORLD, LOCAL = make_rotation((1, 2, 3), 40), make_rotation((3, -1, 2), 115)


@pytest.mark.parametrize("inverted", [False, True])
def test_alignment_applies_formula_and_swaps_inputs(inverted):
    alignment = Alignment(WORLD, LOCAL, inverted)
    reference = WORLD @ (ROTATIONS.swapaxes(1, 2) if inverted else ROTATIONS) @ LOCAL.T
    assert_close(alignment.apply(ROTATIONS), reference, 1e-12)
    assert_close(alignment.swap_inputs().apply(reference), ROTATIONS, 1e-12)


@pytest.mark.parametrize("world", [make_rotation("x", 90), WORLD], ids=["permutation", "free"])
@pytest.mark.parametrize("local", [make_rotation("y", 180), LOCAL], ids=["permutation", "free"])
def test_find_alignments_uses_fewest_free_frames(world, local):
    (alignment,) = find_alignments(world @ ROTATIONS @ local.T, ROTATIONS)
    assert (alignment.free_world, alignment.free_local, alignment.outlier_count) == (
        world is WORLD,
        local is LOCAL,
        0,
    )
    assert_close([alignment.world, alignment.local], [world, local])


def generate_arc(rng):
    """Return 2 s of a gesture at 30 Hz: a nearly constant angular velocity with a random acceleration."""
    times = np.linspace(-1, 1, 60)[:, np.newaxis]
    return Rotation.from_rotvec(
        times * (0, 0, 0.4) + times**2 * rng.normal(0, 0.03, 3) + times**3 * rng.normal(0, 0.03, 3)
    )


def test_find_alignments_rejects_unrelated_arcs_of_similar_length():
    rng = np.random.default_rng(0)
    pairs = [(generate_arc(rng).as_matrix(), WORLD @ generate_arc(rng).as_matrix()) for _ in range(40)]
    assert sum(bool(find_alignments(*pair)) for pair in pairs) <= 1


@pytest.mark.parametrize("acceleration", [0, 1])
def test_find_alignments_accepts_noisy_copy_of_arc(acceleration):
    rng = np.random.default_rng(0)
    arc = (
        generate_arc(rng)
        if acceleration
        else Rotation.from_rotvec(np.outer(np.linspace(-1, 1, 60), (0, 0, 0.4)))
    )
    noise = Rotation.from_rotvec(rng.normal(0, 0.1, (60, 3)), degrees=True)
    assert find_alignments(arc.as_matrix(), WORLD @ (noise * arc).as_matrix())[0].error < np.radians(0.25)


def test_find_alignments_rejects_unrelated_real_motions():
    rows = np.loadtxt(get_shared_file("samples/poses/tango_mars.csv"), delimiter=",")
    windows = Rotation.from_quat(rows[: 41 * 66, 4:]).as_matrix().reshape(41, 66, 3, 3)
    assert sum(bool(find_alignments(windows[i], windows[(i + 7) % 41])) for i in range(40)) <= 1


@pytest.mark.parametrize(("degrees", "is_explained"), [(0, True), (1.5, False), (91, True)])
def test_find_alignments_explains_static_sequences_only_if_significant(degrees, is_explained):
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.03, (100, 3)), degrees=True).as_matrix()
    assert (
        bool(find_alignments(noise[:50] @ LOCAL, make_rotation("z", degrees) @ noise[50:] @ LOCAL))
        == is_explained
    )


def test_find_alignments_finds_drift_on_constant_rate_circle():
    headings = np.outer(np.linspace(0, 90, 50), (0, 0, 1))
    reference, other = (Rotation.from_rotvec(rate * headings, degrees=True).as_matrix() for rate in (1, 1.1))
    alignment = next(alignment for alignment in find_alignments(reference, other) if alignment.is_identity)
    assert_close(np.degrees(alignment.drift[:2]), (0, 9), 1e-3)
