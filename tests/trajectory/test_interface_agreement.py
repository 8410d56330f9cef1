"""`convert`, `compare` and Import Poses agree on the rows, timestamps, bodies and diagnostics of a file."""

import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from support import ROOT, assert_close, make_random_rotations, make_rotation, parse_csv_rows
from support.synthetic_paths import make_vehicle_path, write_rows, wxyz_from_matrix, xyzw_from_matrix
from support.trajectories import CASES, DATA_DIRECTORY

THIRD_PARTY_PATH = ROOT / "tests" / "trajectory" / "inference" / "third_party_cases.json"
THIRD_PARTY_CASES = json.loads(THIRD_PARTY_PATH.read_text(encoding="utf-8"))["cases"]
ROTATIONS, POSITIONS = make_vehicle_path(3, 60)
WXYZ = wxyz_from_matrix(ROTATIONS)
SECOND_BODY_WXYZ = wxyz_from_matrix(make_random_rotations(60, seed=2).as_matrix())
SECONDS = np.arange(60) / 20
QUATERNION_HEADER = "qw,qx,qy,qz"


def write_two_bodies(path, names=("wand", "helmet"), has_times=True, id_column="name"):
    columns = [list(names) * 60, np.stack([WXYZ, SECOND_BODY_WXYZ], axis=1).reshape(-1, 4)]
    if has_times:
        return write_rows(path, f"time,{id_column},{QUATERNION_HEADER}", np.repeat(SECONDS, 2), *columns)
    return write_rows(path, f"name,{QUATERNION_HEADER}", *columns)


def write_with_replaced_line(path, line_number, text):
    lines = (
        write_rows(path, f"time,{QUATERNION_HEADER}", SECONDS, WXYZ).read_text(encoding="utf-8").splitlines()
    )
    lines[line_number - 1] = text
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


SYNTHETIC_WRITERS = {
    "id before time": lambda path: write_rows(
        path, f"sensor_id,t_us,{QUATERNION_HEADER}", [7] * 60, [50_000 * row for row in range(60)], WXYZ
    ),
    "two bodies": write_two_bodies,
    "two bodies without timestamps": lambda path: write_two_bodies(path, has_times=False),
    "counter in TUM layout": lambda path: write_rows(
        path, "", range(60), POSITIONS, xyzw_from_matrix(ROTATIONS), separator=" "
    ),
    "ids in arbitrary column": lambda path: write_two_bodies(path, (7, 12), id_column="marker"),
    "second body starts late": lambda path: write_rows(
        path,
        f"time,id,{QUATERNION_HEADER}",
        SECONDS,
        [1] * 48 + [1, 2] * 6,
        np.where((np.arange(60) > 48) & (np.arange(60) % 2 == 1), SECOND_BODY_WXYZ.T, WXYZ.T).T,
    ),
    "unidentified bodies": lambda path: write_rows(
        path,
        f"time,{QUATERNION_HEADER}",
        SECONDS,
        np.stack([WXYZ[:30], wxyz_from_matrix(ROTATIONS[:30] @ make_rotation("x", 90))], axis=1).reshape(
            -1, 4
        ),
    ),
    "several instances per frame": lambda path: write_rows(
        path, f"frame,{QUATERNION_HEADER}", np.arange(60) // 3, SECOND_BODY_WXYZ
    ),
    "decreasing timestamp": lambda path: write_with_replaced_line(path, 12, "0.1,1,0,0,0"),
    "coarse timestamps": lambda path: write_rows(
        path, f"time,{QUATERNION_HEADER}", 1.7e9 + SECONDS // 0.5, WXYZ
    ),
    "midnight": lambda path: write_rows(
        path,
        f"time,{QUATERNION_HEADER}",
        [f"23:59:{58.5 + time:06.3f}" if time < 1.5 else f"00:00:{time - 1.5:06.3f}" for time in SECONDS],
        WXYZ,
    ),
    "thousands separators": lambda path: write_rows(
        path, f"t_ms,{QUATERNION_HEADER}", [f'"{5000 + 50 * row:,}"' for row in range(60)], WXYZ
    ),
    "tracking gap as short row": lambda path: write_rows(
        path, f"Frame,Sub Frame,{QUATERNION_HEADER}\n0,0,1,0,0,0\n1,0", 2 + np.arange(60), [0] * 60, WXYZ
    ),
    "tracking gap": lambda path: write_with_replaced_line(path, 12, "0.5,,,,"),
    "truncated last row": lambda path: write_with_replaced_line(path, 61, "2.95,0.5"),
    "PX4 header with epoch milliseconds": lambda path: write_rows(
        path, "timestamp,q[0],q[1],q[2],q[3]", [1_700_000_000_000 + 50 * row for row in range(60)], WXYZ
    ),
}


def create_text_writer(case):
    return lambda path: path.write_text(case["text"], encoding="utf-8") and path


FILE_WRITERS = {
    **SYNTHETIC_WRITERS,
    **{case["file"]: lambda path, name=case["file"]: DATA_DIRECTORY / name for case in CASES},
    **{case["name"]: create_text_writer(case) for case in THIRD_PARTY_CASES},
}


def parse_messages(stderr):
    """Return the first sentence of each diagnostic and error in `stderr`."""
    messages = re.findall(r"(?m)^(?:warning: |error: )?/\S+: (?!read )(.*?)(?:\. |\.?$)", stderr)
    return {message[0].upper() + message[1:] for message in messages}


@pytest.mark.parametrize("name", FILE_WRITERS)
def test_interfaces_agree_on_rows_timestamps_and_diagnostics(command, enabled, capfd, tmp_path, name):
    import bpy

    from support.imported_poses import get_keyed_frames

    path = FILE_WRITERS[name](tmp_path / "log.txt")
    convert_result = command("convert", path, "--to", "csv")
    compare_result = command("compare", path, path)
    try:
        bpy.ops.rotation_inspector.import_poses(filepath=str(path))
        import_output = "".join(capfd.readouterr())
        is_rejected = False
    except RuntimeError as error:
        import_output = str(error)
        is_rejected = True

    order_error = re.search("(quaternion|quaternions, but their) order is ambiguous", convert_result.err)
    if order_error:  # Only compare proceeds.
        assert (convert_result.status, is_rejected, compare_result.status) == (2, True, 0)
        assert order_error[0] in import_output
        return
    assert (convert_result.status == 2, compare_result.status == 2) == (is_rejected, is_rejected)
    assert parse_messages(convert_result.err) == parse_messages(compare_result.err)
    command_messages = parse_messages(convert_result.err) | parse_messages(compare_result.err)
    assert [message for message in command_messages if message not in import_output] == []
    if is_rejected:
        assert parse_messages(convert_result.err)
        return
    rows = parse_csv_rows(convert_result.out)
    if "minimum keyframe spacing" in import_output:  # Some rows have no keyframe.
        return
    assert len(get_keyed_frames()) == len(rows)
    row_count = len(rows)
    assert f"from {row_count} and {row_count} rows" in compare_result.out
    if "time" in rows[0]:
        times = np.array([row["time"] for row in rows], np.longdouble)
        assert_close((get_keyed_frames() - 1) / 24, (times - times[0]).astype(float), 1e-4)


@pytest.mark.parametrize(
    ("name", "expected_message", "row_count"),
    [
        ("ids in arbitrary column", 'only "marker=7" was read', 60),
        ("second body starts late", 'only "id=1" was read', 54),
        ("unidentified bodies", "appear to belong to several bodies", 60),
        ("several instances per frame", "appear to belong to several bodies", 60),
        ("decreasing timestamp", "first at line 12. Dropped 1 row", 59),
        ("thousands separators", "whose separator was read as a decimal separator", 60),
        ("tracking gap as short row", "Dropped 1 row with no rotation, the first on line 3", 61),
    ],
)
def test_convert_reports_row_anomalies(command, tmp_path, name, expected_message, row_count):
    _, stdout, stderr = command("convert", SYNTHETIC_WRITERS[name](tmp_path / "a.csv"), "--to", "csv")
    assert expected_message in stderr
    assert len(parse_csv_rows(stdout)) == row_count


@pytest.mark.parametrize("degrees", [45, 90, 120])
def test_convert_treats_fast_constant_spin_as_one_body(command, tmp_path, degrees):
    spin = wxyz_from_matrix([make_rotation((1, 2, 3), degrees * row) for row in range(60)])
    path = write_rows(tmp_path / "a.csv", f"time,{QUATERNION_HEADER}", SECONDS, spin)
    assert "warning" not in command("convert", path, "--to", "csv").err


@pytest.mark.parametrize(("name", "step"), [("coarse timestamps", 0.1), ("midnight", 0.05)])
def test_convert_spaces_coarse_and_midnight_timestamps_evenly(command, tmp_path, name, step):
    path = SYNTHETIC_WRITERS[name](tmp_path / "a.csv")
    times = [float(row["time"]) for row in parse_csv_rows(command("convert", path, "--to", "csv").out)]
    assert_close(np.diff(times), step, 1e-6)
    assert "the same as the reference" in command("compare", path, path).out


def test_convert_sorts_frame_numbers(command, tmp_path):
    path = write_rows(tmp_path / "a.csv", f"frame,{QUATERNION_HEADER}", [0, 1, 8, 2, 3, 4], WXYZ[:6])
    assert [row["frame"] for row in parse_csv_rows(command("convert", path, "--to", "csv").out)] == list(
        "012348"
    )


def test_convert_selects_position_of_body_with_duplicate_column_names(command, tmp_path):
    header = ",".join(["PosX,PosY,PosZ,RotW,RotX,RotY,RotZ"] * 2)
    path = write_rows(tmp_path / "a.csv", header, POSITIONS + 5, SECOND_BODY_WXYZ, POSITIONS, WXYZ)
    stdout = command("convert", path, "--to", "csv", "--columns", "11-14", "--form", "quaternion_wxyz").out
    assert_close([[row[axis] for axis in "xyz"] for row in parse_csv_rows(stdout)], POSITIONS)


@pytest.fixture
def reference(tmp_path):
    """A file with the rotations of `WXYZ` from 1 s onward."""
    return write_rows(tmp_path / "reference.csv", f"time,{QUATERNION_HEADER}", SECONDS[20:], WXYZ[20:])


def test_compare_finds_time_column_after_id(command, reference, tmp_path):
    stdout = command("compare", reference, SYNTHETIC_WRITERS["id before time"](tmp_path / "a.csv")).out
    assert "Matched 40 pairs by nearest time" in stdout
    assert "the same as the reference" in stdout


@pytest.mark.parametrize("step", [1, -1])
def test_compare_names_both_bodies_in_either_file(command, reference, tmp_path, step):
    _, stdout, stderr = command("compare", *[reference, write_two_bodies(tmp_path / "two.csv")][::step])
    assert 'only "name=wand" was read, not "name=helmet"' in stderr
    assert "the same as the reference" in stdout


def test_commands_report_line_of_invalid_timestamp(command, reference, tmp_path):
    path = write_with_replaced_line(tmp_path / "a.csv", 52, "x,1,0,0,0")
    for arguments, expected_status in (
        (("compare", reference), 2),
        (("convert", "--to", "csv"), 2),
        (("convert",), 0),
    ):
        result = command(*arguments, path)
        assert result.status == expected_status
        assert "line 52: the time is 'x'" in result.err


def test_compare_drops_tracking_gap(command, tmp_path):
    complete = write_rows(tmp_path / "complete.csv", f"time,{QUATERNION_HEADER}", SECONDS, WXYZ)
    status, stdout, stderr = command(
        "compare", SYNTHETIC_WRITERS["tracking gap"](tmp_path / "a.csv"), complete
    )
    assert status == 0
    assert "Dropped 1 row with no rotation, the first on line 12" in stderr
    assert "from 59 and 60 rows" in stdout


def test_convert_does_not_detect_px4_for_epoch_milliseconds(command, tmp_path):
    _, stdout, stderr = command(
        "convert", SYNTHETIC_WRITERS["PX4 header with epoch milliseconds"](tmp_path / "a.csv"), "--to", "csv"
    )
    assert [float(row["time"]) for row in parse_csv_rows(stdout)[:2]] == [1_700_000_000, 1_700_000_000.05]
    assert "PX4" not in stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
@pytest.mark.parametrize("name", ["$HOME", "a`b`", "it's", "wow!", "a b", "back\\slash", "$(x) 'y'"])
def test_convert_quotes_suggestion_for_shell(command, tmp_path, name):
    path = write_two_bodies(tmp_path / "two.csv", ("wand", name))
    suggestion = re.search(r"To read another, pass (.*)", command("convert", path, "--to", "csv").err)[1]
    arguments = subprocess.check_output(
        ["sh", "-c", f"printf '%s\\n' {suggestion}"], encoding="utf-8"
    ).splitlines()
    assert arguments == shlex.split(suggestion) == ["--columns", f"name={name}"]
    rows = parse_csv_rows(command("convert", path, "--to", "csv", *arguments).out)
    assert_close(np.abs([float(row["qw"]) for row in rows]), np.abs(SECOND_BODY_WXYZ[:, 0]))
