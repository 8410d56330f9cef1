"""Tests of `compare` on whole trajectories: positions, drift, association and reading defaults."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from support import ROOT, get_shared_file, parse_csv_rows, parse_rotation_columns

DATA = ROOT / "tests" / "trajectory" / "data" / "synthetic"
TIMESTAMPS = 1.7e9 + np.arange(120) / 10
WORLD = Rotation.from_rotvec((0.3, -0.5, 0.8))
ROTATION_X_90 = Rotation.from_euler("x", 90, degrees=True)


def generate_path(seed):
    """Return a smooth, non-repeating (120, 3) signal with an amplitude of about 1."""
    rates, phases = np.random.default_rng(seed).uniform(0.2, 2, (2, 6, 3))
    return np.sin((TIMESTAMPS - TIMESTAMPS[0])[:, None, None] * rates + 3 * phases).sum(axis=1) / 3


POSITIONS, ROTATIONS = 3 * generate_path(0), Rotation.from_rotvec(generate_path(1))


def write_csv(path, positions=POSITIONS, rotations=ROTATIONS, labels=TIMESTAMPS, label_name="time"):
    rows = np.c_[labels, positions, rotations.as_quat()]
    np.savetxt(path, rows, "%.9f", ",", header=f"{label_name},x,y,z,qx,qy,qz,qw", comments="")
    return path


def write_kitti(path, positions=POSITIONS, rotations=ROTATIONS):
    np.savetxt(path, np.dstack([rotations.as_matrix(), positions]).reshape(-1, 12))
    return path


def run_compare(command, *arguments):
    """Return the first explanation, and standard error."""
    status, out, err = command("compare", *arguments, "--format", "json")
    assert status == 0, err
    return json.loads(out)[0], err


def read_positions(path):
    return np.array(
        [[float(row[name]) for name in "xyz"] for row in parse_csv_rows(path.read_text(encoding="utf-8"))]
    )


@pytest.fixture
def reference(tmp_path):
    return write_csv(tmp_path / "reference.csv")


@pytest.mark.parametrize("name", ["rgbdslam", "ORB_kf_mono"])
def test_compare_position_error_equals_evo_ape(command, name):
    file_interface = pytest.importorskip("evo.tools.file_interface")
    from evo.core import metrics, sync

    paths = [
        get_shared_file(f"samples/{prefix}.txt")
        for prefix in ("freiburg1_xyz-groundtruth", f"poses/freiburg1_xyz-{name}")
    ]
    explanation, _ = run_compare(command, *paths)
    truth, estimate = sync.associate_trajectories(*map(file_interface.read_tum_trajectory_file, paths))

    def compute_ape():
        ape = metrics.APE(metrics.PoseRelation.translation_part)
        ape.process_data((truth, estimate))
        return ape.get_statistic(metrics.StatisticsType.rmse)

    world = np.eye(4)
    world[:3, :3] = explanation["world"]
    estimate.transform(world)
    assert explanation["position_rmse"] == pytest.approx(compute_ape(), abs=1e-6)
    scale = estimate.align(truth, correct_scale=True)[2]
    assert explanation["aligned_position_rmse"] == pytest.approx(compute_ape(), abs=1e-6)
    assert explanation["scale"] == pytest.approx(scale, abs=1e-6)


@pytest.mark.parametrize(
    ("positions", "scale"),
    [(np.add(POSITIONS, (35, 0, 0)), 1), (POSITIONS / 4, 4), (np.add(POSITIONS, (0, 0, 0.05)), 1)],
    ids=["translated", "scaled", "slightly translated"],
)
def test_compare_does_not_call_different_paths_the_same(command, reference, tmp_path, positions, scale):
    explanation, _ = run_compare(command, reference, write_csv(tmp_path / "other.csv", positions))
    assert "the same" not in explanation["description"]
    expected_rmse = np.sqrt(((positions - POSITIONS) ** 2).sum(axis=1).mean())
    actual = [explanation[name] for name in ("position_rmse", "aligned_position_rmse", "scale")]
    assert_allclose(actual, (expected_rmse, 0, scale), atol=1e-6)


def test_compare_position_fields_are_null_without_positions(command, reference, tmp_path):
    other = tmp_path / "other.csv"
    np.savetxt(
        other, np.c_[TIMESTAMPS, ROTATIONS.as_quat()], "%.9f", ",", header="time,qx,qy,qz,qw", comments=""
    )
    explanation, err = run_compare(command, reference, other)
    assert [explanation[name] for name in ("position_rmse", "aligned_position_rmse", "scale")] == [None] * 3
    assert "no positions were found in the other" in err


def test_compare_handles_constant_positions(command, reference, tmp_path):
    explanation, _ = run_compare(command, reference, write_csv(tmp_path / "other.csv", 0 * POSITIONS + 0.1))
    assert explanation["aligned_position_rmse"] == pytest.approx(np.sqrt(POSITIONS.var(axis=0).sum()))


MIRROR = np.diag([1, -1, 1])
CONVERSIONS = {
    "identity": (POSITIONS, ROTATIONS),
    "world rotation": (WORLD.apply(POSITIONS), WORLD * ROTATIONS * ROTATION_X_90),
    "inverse": (-ROTATIONS.inv().apply(POSITIONS), ROTATIONS.inv()),
    "inverse of rotations only": (POSITIONS, ROTATIONS.inv()),
    "world rotation of rotations only": (POSITIONS, ROTATION_X_90 * ROTATIONS),
    "quaternion order": (POSITIONS, Rotation.from_quat(np.roll(ROTATIONS.as_quat(), 1, axis=1))),
    "handedness": (POSITIONS @ MIRROR, Rotation.from_matrix(MIRROR @ ROTATIONS.as_matrix() @ MIRROR)),
}


@pytest.mark.parametrize("name", CONVERSIONS)
def test_compare_out_restores_reference_poses(command, reference, tmp_path, name):
    other, output = write_csv(tmp_path / "other.csv", *CONVERSIONS[name]), tmp_path / "output.csv"
    explanation, _ = run_compare(command, reference, other, "--out", output)
    assert explanation["position_rmse"] < 1e-6
    assert_allclose(read_positions(output), POSITIONS, atol=1e-6)
    assert_allclose(
        parse_rotation_columns(parse_csv_rows(output.read_text(encoding="utf-8"))),
        ROTATIONS.as_matrix(),
        atol=1e-6,
    )


def test_compare_out_reads_back_as_reference(command, reference, tmp_path):
    other, output = write_csv(tmp_path / "other.csv", *CONVERSIONS["inverse"]), tmp_path / "output.csv"
    run_compare(command, reference, other, "--out", output)
    explanation, _ = run_compare(command, reference, output)
    assert "the same as the reference" in explanation["description"]
    assert explanation["position_rmse"] < 1e-6


def test_compare_breaks_rotation_ties_by_position(command, tmp_path):
    headings = Rotation.from_rotvec(generate_path(1) * (0, 0, 1))
    yaw = Rotation.from_euler("z", 90, degrees=True)
    reference = write_csv(tmp_path / "reference.csv", POSITIONS, headings)
    for positions, world in ((POSITIONS, np.eye(3)), (yaw.apply(POSITIONS), yaw.inv().as_matrix())):
        explanation, _ = run_compare(
            command, reference, write_csv(tmp_path / "b.csv", positions, yaw * headings)
        )
        assert_allclose(explanation["world"], world, atol=1e-6)


@pytest.mark.parametrize("local", [Rotation.identity(), ROTATION_X_90], ids=["same axes", "permuted axes"])
@pytest.mark.parametrize("exponent", [0.7, 1, 2])
def test_compare_does_not_attribute_drift_to_a_frame(command, reference, tmp_path, local, exponent):
    drift = Rotation.from_rotvec(np.outer(np.linspace(0, 1, 120) ** exponent, (2, 3, 15)), degrees=True)
    other = write_csv(tmp_path / "other.csv", drift.apply(POSITIONS), drift * ROTATIONS * local)
    explanation, _ = run_compare(command, reference, other)
    assert_allclose([explanation["world"], explanation["local"]], [np.eye(3), local.as_matrix()], atol=1e-6)
    assert "Drift" in explanation["description"]
    assert "the same" not in explanation["description"]


def test_compare_reports_drift_and_position_error_of_fixtures(command):
    explanation, _ = run_compare(command, DATA / "gt.tum", DATA / "est_drift.tum")
    assert_allclose(explanation["world"], np.eye(3), atol=1e-6)
    explanation, _ = run_compare(command, DATA / "gt.tum", DATA / "est_bad_positions.tum")
    errors = (np.loadtxt(DATA / "est_bad_positions.tum") - np.loadtxt(DATA / "gt.tum"))[:, 1:4]
    assert explanation["position_rmse"] == pytest.approx(np.sqrt((errors**2).sum(axis=1).mean()))


def test_compare_finds_small_world_rotation_despite_first_pose_outlier(command, reference, tmp_path):
    world = Rotation.from_euler("z", 6, degrees=True)
    rotations = Rotation.concatenate([ROTATIONS[:2], (world * ROTATIONS)[2:]])
    explanation, _ = run_compare(
        command, reference, write_csv(tmp_path / "b.csv", world.apply(POSITIONS), rotations)
    )
    assert_allclose(explanation["world"], world.inv().as_matrix(), atol=1e-6)


@pytest.mark.parametrize("first_index", [0, 1])
@pytest.mark.parametrize("layout", ["frame column", "integer timestamps", "image names"])
def test_compare_matches_frame_numbers_to_row_indices(command, tmp_path, layout, first_index):
    rows = np.array([2, 3, 7, 12, 20, 21, 33, 47, 50, 68, 80, 99, 110])
    other, poses = tmp_path / "keyframes.txt", np.c_[POSITIONS[rows], ROTATIONS[rows].as_quat()]
    header, pattern = {
        "frame column": ("frame x y z qx qy qz qw", "%d"),
        "integer timestamps": ("", "%.6f"),
        "image names": ("name x y z qx qy qz qw", "cam0_%06d.png"),
    }[layout]
    np.savetxt(other, np.c_[rows + first_index, poses], [pattern] + ["%.9f"] * 7, header=header, comments="")
    files = write_kitti(tmp_path / "poses.txt"), other
    for step in (1, -1):
        explanation, err = run_compare(command, *files[::step])
        assert f"13 pairs by frame number and row index, counted from {first_index}" in err
        assert max(explanation["error_deg"], explanation["position_rmse"]) < 1e-4


def test_compare_reads_times_file_by_default(command):
    explanation, _ = run_compare(command, DATA / "kitti_times/poses.txt", DATA / "keyframes.tum")
    assert explanation["error_deg"] < 1e-3


@pytest.mark.parametrize("name", ["colmap", "unsorted"])
def test_compare_agrees_with_convert(command, tmp_path, name):
    path, converted_path = DATA / "colmap_reversed/images.txt", tmp_path / "poses.txt"
    if name == "unsorted":
        rows = np.random.default_rng(0).permutation(120)
        path = write_csv(tmp_path / "input.csv", POSITIONS[rows], ROTATIONS[rows], TIMESTAMPS[rows])
    assert command("convert", path, "--to", "kitti", "--out", converted_path).status == 0
    explanation, _ = run_compare(command, path, converted_path)
    assert "the same as the reference" in explanation["description"]
    assert explanation["position_rmse"] < 1e-6


def test_compare_rate_option_gives_timestamps(command, tmp_path):
    reference = write_csv(tmp_path / "a.csv", POSITIONS[::3], ROTATIONS[::3], np.arange(0, 120, 3) / 10)
    other, output = write_kitti(tmp_path / "poses.txt"), tmp_path / "output.csv"
    explanation, err = run_compare(command, reference, other, "--other-rate", "10", "--out", output)
    assert "40 pairs by nearest time" in err
    assert explanation["position_rmse"] < 1e-6
    assert_allclose(
        [float(row["time"]) for row in parse_csv_rows(output.read_text(encoding="utf-8"))],
        np.arange(120) / 10,
    )


def test_compare_position_columns_option_selects_positions(command, reference, tmp_path):
    other = tmp_path / "other.csv"
    other.write_text(
        reference.read_text(encoding="utf-8").replace("x,y,z", "foo,bar,baz", 1), encoding="utf-8"
    )
    explanation, _ = run_compare(command, reference, other, "--other-position-columns", "foo,bar,baz")
    assert explanation["position_rmse"] < 1e-6


def test_compare_rejects_file_over_row_limit(command, reference, tmp_path):
    other = tmp_path / "other.csv"
    other.write_text("qw,qx,qy,qz\n" + "1,0,0,0\n" * 1_000_010, encoding="utf-8")
    status, _, err = command("compare", reference, other)
    assert status == 2
    assert "1,000,000" in err


def test_compare_rejects_unrelated_files_without_shared_names(command, tmp_path):
    paths = []
    for seed, prefix in enumerate(("left", "right")):
        quaternions = Rotation.from_rotvec(generate_path(seed)).as_quat()
        lines = [f"{prefix}{index}," + ",".join(map(str, row)) for index, row in enumerate(quaternions)]
        paths.append(tmp_path / f"{prefix}.csv")
        paths[-1].write_text("\n".join(["name,qx,qy,qz,qw", *lines]), encoding="utf-8")
    status, _, err = command("compare", *paths)
    assert status == 2
    assert re.search("no name in common.*--match order", err)


@pytest.mark.parametrize("options", [(), ("--match", "time")], ids=["auto", "time"])
def test_compare_suggests_time_offset_for_unrelated_clocks(command, reference, tmp_path, options):
    other = tmp_path / "other.csv"
    frames = np.arange(100)
    quaternions = Rotation.from_rotvec(generate_path(2)).as_quat()[:100]
    rows = np.c_[frames, frames / 7, quaternions]
    np.savetxt(other, rows, ["%d"] + ["%.9f"] * 5, ",", header="frame,time,qx,qy,qz,qw", comments="")
    status, out, err = command("compare", reference, other, *options)
    assert (status, out) == (2, "")
    assert "--time-offset" in err


@pytest.mark.parametrize(
    ("component_order", "expected"),
    [([0, 1, 2, 3], "the same as the reference"), ([3, 0, 1, 2], "--other-form quaternion_wxyz")],
    ids=["xyzw", "wxyz"],
)
def test_compare_resolves_ambiguous_quaternion_order(command, reference, tmp_path, component_order, expected):
    other = tmp_path / "other.txt"
    np.savetxt(other, np.c_[POSITIONS, ROTATIONS.as_quat()[:, component_order]])
    explanation, err = run_compare(command, reference, other)
    assert expected in explanation["description"]
    assert re.search("warning: .*order is ambiguous.*--other-form quaternion_wxyz", err)
