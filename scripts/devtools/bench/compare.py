"""How often `explain_difference` is right, how often it explains noise, and how long it takes.

Then the same for `compare`'s search for the offset between two time axes.
"""

import io
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import rotation_inspector as ri
from rotation_inspector import cli

from .. import ROOT
from .common import format_duration, make_random_rotations, measure_best_times, print_header, print_row

_SAMPLE_DIRECTORY = ROOT.parent / "shared" / "samples"
_TRIAL_COUNT = 200
_OFFSET_TRIAL_COUNT = 100  # so that a count is a percentage
_AXIS_PERMUTATIONS = Rotation.create_group("O").as_matrix()


def _iter_real_pairs() -> Iterator[tuple[str, Any, Any]]:
    """Yield the ground truth and an estimate of it, matched by time and brought into one world frame."""
    truth = np.loadtxt(_SAMPLE_DIRECTORY / "freiburg1_xyz-groundtruth.txt")
    for name in ("rgbdslam", "ORB_kf_mono"):
        estimate = np.loadtxt(_SAMPLE_DIRECTORY / "poses" / f"freiburg1_xyz-{name}.txt")
        nearest = np.abs(estimate[:, :1] - truth[:, 0]).argmin(axis=1)
        reference, other = Rotation.from_quat(truth[nearest, 4:]), Rotation.from_quat(estimate[:, 4:])
        yield name, reference.as_matrix(), ((reference * other.inv()).mean() * other).as_matrix()


def _run_scramble_trial(
    reference: Any, other: Any, rng: Any, free: str, outliers: float
) -> tuple[bool, bool]:
    """Return whether the first explanation undoes a random scramble, and whether any does."""
    world, local = (
        Rotation.random(rng=rng).as_matrix() if side in free else rng.choice(_AXIS_PERMUTATIONS)
        for side in "WL"
    )
    inverted, scrambled = bool(rng.integers(2)), world.T @ other @ local
    outlier_indices = rng.permutation(len(scrambled))[: round(outliers * len(scrambled))]
    scrambled[outlier_indices] = Rotation.random(len(outlier_indices), rng=rng).as_matrix()
    is_correct = [
        item.inverted == inverted
        and Rotation.from_matrix([item.world @ world.T, item.local @ local.T]).magnitude().max()
        < np.radians(5)
        for item in ri.explain_difference(reference, scrambled.swapaxes(1, 2) if inverted else scrambled)
    ]
    return any(is_correct[:1]), any(is_correct)


def _format_percentage(count: int) -> str:
    return f"{100 * count / _TRIAL_COUNT:g}%"


def _measure_false_positive_rate(make: Callable[[], tuple[Any, Any]]) -> str:
    return _format_percentage(sum(bool(ri.explain_difference(*make())) for _ in range(_TRIAL_COUNT)))


def _run_compare(first: Any, second: Any, *options: str) -> tuple[bool, float]:
    """Return whether `compare` explains two TUM tables, and the offset that it finds."""
    with tempfile.TemporaryDirectory() as directory:
        paths = [str(Path(directory, name)) for name in "ab"]
        for path, rows in zip(paths, (first, second), strict=True):
            np.savetxt(path, rows, "%.6f")
        with redirect_stdout(out := io.StringIO()), redirect_stderr(io.StringIO()):
            status = cli.main(["compare", *paths, "--match", "time", *options])
    offset = re.search(r"--time-offset (\S+)", out.getvalue())
    return status == 0, float(offset[1]) if offset else 0


def _measure_time_offsets(rng: Any) -> None:
    truth, estimate = (
        np.loadtxt(_SAMPLE_DIRECTORY / name)
        for name in ("freiburg1_xyz-groundtruth.txt", "poses/freiburg1_xyz-rgbdslam.txt")
    )
    tango = np.loadtxt(_SAMPLE_DIRECTORY / "poses" / "tango_mars.csv", delimiter=",")
    car = Rotation.from_matrix(
        np.loadtxt(_SAMPLE_DIRECTORY / "KITTI_00_gt.txt").reshape(-1, 3, 4)[:, :, :3]
    ).as_quat()
    kitti = np.column_stack([np.arange(len(car)) / 10, np.zeros((len(car), 3)), car])

    def perturb_rows(rows: Any, start: float) -> Any:
        """Return `rows` in random world and body frames, with timestamps that begin at `start`."""
        rotated = Rotation.random(rng=rng) * Rotation.from_quat(rows[:, 4:]) * Rotation.random(rng=rng)
        return np.column_stack([rows[:, 0] - rows[0, 0] + start, rows[:, 1:4], rotated.as_quat()])

    def pick_disjoint_windows(first: Any, second: Any, count: int) -> tuple[Any, Any]:
        """Return two windows that share no pose and have the same start time."""
        while True:
            one, two = (rng.integers(len(item) - count) for item in (first, second))
            if first is not second or abs(one - two) >= count:
                return first[one : one + count], perturb_rows(second[two : two + count], first[one, 0])

    print()
    print_header("time offset, both frames rotated", "offset found within 0.05 s")
    for count in (len(estimate), 150):
        success_count = 0
        for _ in range(_OFFSET_TRIAL_COUNT):
            part, time_offset = (
                estimate[rng.integers(len(estimate) - count + 1) :][:count],
                rng.uniform(-60, 60),
            )
            success_count += (
                abs(_run_compare(truth, perturb_rows(part, part[0, 0] + time_offset))[1] + time_offset) < 0.05
            )
        print_row(f"{count} poses of rgbdslam", f"{success_count}%")
    print()
    print_header("unrelated motions", "explained as written", "explained with the search")
    for label, first, second, count in (
        ("two windows of freiburg1_xyz, 5 s", truth, truth, 500),
        ("two windows of a Tango, 3 s", tango, tango, 100),
        ("two windows of a Tango, 20 s", tango, tango, 600),
        ("two windows of KITTI 00, 60 s", kitti, kitti, 600),
        ("rgbdslam and a Tango, 20 s", estimate, tango, 600),
    ):
        pairs = [pick_disjoint_windows(first, second, count) for _ in range(_OFFSET_TRIAL_COUNT)]
        counts = (
            sum(_run_compare(*item, *options)[0] for item in pairs)
            for options in (["--time-offset", "0"], [])
        )
        print_row(label, *(f"{item}%" for item in counts))


def run_benchmark() -> None:
    print_header("pairs", "time")
    for count in (100_000, 1_000_000):
        reference = make_random_rotations(count).as_matrix()
        other = Rotation.from_rotvec([1, 2, 3]).as_matrix() @ reference @ _AXIS_PERMUTATIONS[5]
        (seconds,) = measure_best_times(partial(ri.explain_difference, reference, other), rounds=3)
        print_row(f"{count:,}", format_duration(seconds))
    if not _SAMPLE_DIRECTORY.exists():
        print("\nSkipped the rest: the samples directory is absent.")
        return

    rng, pairs = np.random.default_rng(0), list(_iter_real_pairs())
    print()
    print_header("scramble", *(f"{name}, {len(reference)} poses" for name, reference, _ in pairs))
    for label, free, outliers in (
        ("two axis permutations", "", 0),
        ("two axis permutations, 10% outliers", "", 0.1),
        ("a free world frame", "W", 0),
        ("a free world frame, 10% outliers", "W", 0.1),
        ("a free body frame", "L", 0),
        ("both free", "WL", 0),
    ):
        counts = (
            np.sum(
                [_run_scramble_trial(*pair[1:], rng, free, outliers) for _ in range(_TRIAL_COUNT)], axis=0
            ).tolist()
            for pair in pairs
        )
        print_row(
            label,
            *(
                _format_percentage(first)
                + (f" ({_format_percentage(listed)} among ties)" if listed > first else "")
                for first, listed in counts
            ),
        )

    def make_random_matrices(count: int) -> Any:
        return Rotation.random(count, rng=rng).as_matrix()

    def make_random_pair(count: int) -> tuple[Any, Any]:
        return make_random_matrices(count), make_random_matrices(count)

    def pick_distant_windows() -> tuple[Any, Any]:
        """Return two windows of 100 poses from one real path, at least 200 poses apart."""
        first = rng.integers(len(real) - 300)
        second = rng.integers(first + 200, len(real) - 99)
        return real[first : first + 100], make_random_matrices(1) @ real[second : second + 100]

    real = pairs[0][1]
    print()
    print_header("unrelated rotations", "explained")
    for count in (1, 3, 10, 100):
        print_row(
            f"{count} at random",
            _measure_false_positive_rate(partial(make_random_pair, count)),
        )
    print_row(
        "a real path, shuffled and rotated",
        _measure_false_positive_rate(lambda: (real, make_random_matrices(1) @ rng.permutation(real))),
    )
    print_row("two windows of a real path, one rotated", _measure_false_positive_rate(pick_distant_windows))
    _measure_time_offsets(rng)
