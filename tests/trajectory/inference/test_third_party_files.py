"""Tests for third-party formats: each is read correctly, or its ambiguity is reported with valid options."""

import json
import re
import shlex

import numpy as np
import pytest

from support import ROOT, assert_close, make_random_rotations, parse_csv_rows, parse_rotation_columns
from support.pose_files import (
    MATRICES,
    POSES,
    POSITIONS,
    ROTATIONS,
    RPY,
    TIMES,
    WXYZ,
    XYZW,
    encode_npy,
    format_colmap_images,
    format_table,
)

CASES = json.loads(
    (ROOT / "tests" / "trajectory" / "inference" / "third_party_cases.json").read_text(encoding="utf-8")
)["cases"]
OTHER_BODY_ROTATIONS = make_random_rotations(7, seed=5)
FRAME_NUMBERS = np.arange(7) + 40
DEGREES = np.degrees(RPY)
INCREMENTS = np.column_stack([np.full(7, 0.9998), POSITIONS / 100])
INCREMENTS /= np.linalg.norm(INCREMENTS, axis=1, keepdims=True)


def parse_suggested_options(stderr):
    """Return each set of options that `stderr` suggests, split as a shell would split it."""
    value = r'(?:"[^"]*"|[^\s"]*[^\s".,])'
    suggestions = re.findall(rf"--columns {value}(?: --form {value})?|--form {value}|--skip-bad", stderr)
    return list(map(shlex.split, suggestions))


def format_space_delimited(header, *columns):
    return format_table(header, *columns, separator=" ")


def format_motive_export(labels=(",Type", ",Name", ",ID"), parents=(), angles=False):
    components, kinds = ("X,Y,Z", ["Rotation"] * 3) if angles else ("X,Y,Z,W", ["Rotation"] * 4)
    kinds = [*kinds, *["Position"] * 3, "Mean Marker Error"]
    rows = [("Rigid Body", "Rigid Body"), ("Speed Boat", "wand 2"), ("1", "2"), *parents]
    header = [
        "Format Version,1.23,Capture Frame Rate,120,Export Frame Rate,120,Start,5,Frames,7,Exported,7,Take,8",
        *(
            label + "".join(f",{cell}" * len(kinds) for cell in row)
            for label, row in zip(labels, rows, strict=True)
        ),
        ",," + ",".join(kinds * 2),
        "Frame,Time (Seconds)" + f",{components},X,Y,Z," * 2,
    ]
    first_rotations, second_rotations = (
        rotations.as_euler("XYZ", degrees=True) if angles else rotations.as_quat()
        for rotations in (OTHER_BODY_ROTATIONS, ROTATIONS)
    )
    return format_table(
        "\n".join(header),
        FRAME_NUMBERS,
        TIMES,
        first_rotations,
        POSITIONS + 1,
        TIMES,
        second_rotations,
        POSITIONS,
        TIMES,
    )


def format_vicon_export(quaternions):
    components, units = ("RX,RY,RZ,RW", ",,,,") if quaternions else ("RX,RY,RZ", ",rad,rad,rad")
    names = "".join(f",Global Angle {name}:{name}" + "," * (5 + quaternions) for name in ("Crate", "wand"))
    header = (
        f"Objects\n100\n,{names},\nFrame,Sub Frame{f',{components},TX,TY,TZ' * 2}\n,{f'{units},mm,mm,mm' * 2}"
    )
    first_rotations, second_rotations = (
        rotations.as_quat() if quaternions else rotations.as_rotvec()
        for rotations in (OTHER_BODY_ROTATIONS, ROTATIONS)
    )
    return format_table(
        header, FRAME_NUMBERS, 0 * FRAME_NUMBERS, first_rotations, POSITIONS + 1, second_rotations, POSITIONS
    )


def format_list_cells(header, *columns, separator=",", item_separator=" ", cell_template="{}"):
    """Return a table in which each row of each of `columns` is a single cell."""

    def format_cell(value):
        return (
            cell_template.format(item_separator.join(map(str, np.ravel(value))))
            if np.ndim(value)
            else str(value)
        )

    return "\n".join([header, *(separator.join(map(format_cell, row)) for row in zip(*columns, strict=True))])


def create_records(create_record):
    return [create_record(index) for index in range(7)]


def get_quaternion_dict(index):
    return dict(zip("xyzw", XYZW[index], strict=True))


UNAMBIGUOUS_FILES = {
    **{
        f"comment: {comment}": [
            format_space_delimited(f"{prefix}time x y z qw qx qy qz {comment}", TIMES, POSITIONS, WXYZ)
        ]
        for prefix, comment in [
            ("# ", "(frame: world)"),
            ("# ", "ground truth"),
            ("% ", "- from run 3, body to world"),
            ("", "// estimate"),
            ("", "[m, unit quaternion]"),
            ("# Columns are ", "in that order"),
        ]
    },
    "comment repeats the components": [
        format_space_delimited("# time x y z qw qx qy qz (w first, not x y z w)", TIMES, POSITIONS, WXYZ)
    ],
    "S for the scalar": [
        format_table(",Orientation,Orientation,Orientation,Orientation\nTime,S,X,Y,Z", TIMES, WXYZ)
    ],
    "range over a column-major named matrix": [
        format_table(
            "time," + ",".join(f"Mat[{row}][{column}]" for column in "123" for row in "123"),
            TIMES,
            MATRICES.swapaxes(1, 2),
        ),
        "--columns",
        "2-10",
    ],
    "a data frame of lists": [
        format_list_cells("time,quat_xyzw", TIMES, XYZW, item_separator=", ", cell_template='"[{}]"')
    ],
    "lists below units, in a code fence": [
        "```\n" + format_list_cells("time,quat_xyzw\n(s),(-)", TIMES, XYZW) + "\n```"
    ],
    "a quoted cell before a final comma": [
        format_table("time,qw,qx,qy,qz", TIMES, WXYZ).replace("\n", ',"a b",\n')
    ],
    "a pose in a cell": [format_list_cells("time;pose", TIMES, POSES, separator=";")],
    "comment in the last cell": [
        format_table("time,x,y,z,qw,qx,qy,qz # truth, filtered", TIMES, POSITIONS, WXYZ)
    ],
    "comment in a separate cell": [format_table("time,x,y,z,qw,qx,qy,qz,(truth)", TIMES, POSITIONS, WXYZ)],
    "comment after angles": [
        format_space_delimited("# time roll_deg pitch_deg yaw_deg (truth)", TIMES, DEGREES)
    ],
    "comment and named --columns": [
        format_space_delimited("# t a b c (truth)", TIMES, RPY),
        "--columns",
        "a,b,c",
        "--form",
        "euler_radians",
    ],
    "json lines of numbers": [
        "\n".join(map(json.dumps, np.column_stack([TIMES, POSES.reshape(7, 16)]).tolist()))
    ],
    "more columns than names": [format_table("time,qw,qx,qy,qz", TIMES, WXYZ, POSITIONS)],
    "TUM": [format_space_delimited("", TIMES, POSITIONS, XYZW)],
    "tabs and spaces": [format_space_delimited("", TIMES, MATRICES).replace(" ", "\t", 7)],
    "prefixed time column": [format_table("host_t_us,qw,qx,qy,qz", TIMES, WXYZ)],
    "omega, phi and kappa": [
        format_table("time,Omega (deg),Phi (deg),Kappa (deg)", TIMES, ROTATIONS.as_euler("XYZ", degrees=True))
    ],
    "body name that contains vel": [
        format_table("time,shovel_qw,shovel_qx,shovel_qy,shovel_qz", TIMES, WXYZ)
    ],
    "component before the stem": [format_table("time,w_quat,x_quat,y_quat,z_quat", TIMES, WXYZ)],
    "components in parentheses": [
        format_table("time,Quaternion (x),Quaternion (y),Quaternion (z),Quaternion (w)", TIMES, XYZW)
    ],
    "unrecognized units below the names": [
        format_table("Time,A/Rot/W,A/Rot/X,A/Rot/Y,A/Rot/Z,B,C\ns,,,,,lux,lux", TIMES, WXYZ, RPY[:, :2])
    ],
    "x-IMU3": [format_table("Timestamp (us),W Element,X Element,Y Element,Z Element", TIMES, WXYZ)],
    "x-IMU": [
        format_table(
            "time,Roll | Phi | X (degrees), Pitch | Theta | Y (degrees), Yaw | Psi | Z (degrees)",
            TIMES,
            DEGREES,
        )
    ],
    "beside increments": [
        format_table("time,dq_W,dq_X,dq_Y,dq_Z,Quat_W,Quat_X,Quat_Y,Quat_Z", TIMES, INCREMENTS, WXYZ)
    ],
    "ArduPilot's angles": [
        format_table("TimeUS,DesRoll,DesPitch,DesYaw,Roll,Pitch,Yaw", TIMES, POSITIONS, DEGREES)
    ],
    "fixed-point quaternion": [format_table("time,q0,q1,q2,q3", TIMES, np.rint(WXYZ * 10000))],
    "unnamed fixed-point quaternion": [
        format_table("", TIMES, np.rint(WXYZ * 32767), POSITIONS),
        "--form",
        "quaternion_wxyz",
    ],
    "beside an accelerometer in g": [
        format_table("", TIMES, ((0, 0, 1, 0) + np.c_[POSITIONS, TIMES] / 50).round(2), WXYZ),
        "--form",
        "quaternion_wxyz",
    ],
    "two decimals beside a constant": [
        format_table("", TIMES, np.eye(4)[[0] * 7], FRAME_NUMBERS, WXYZ.round(2), FRAME_NUMBERS),
        "--form",
        "quaternion_wxyz",
    ],
    "a counter and a time": [
        format_table("", FRAME_NUMBERS, TIMES, POSITIONS, WXYZ),
        "--form",
        "quaternion_wxyz",
    ],
    "a time after columns": [
        format_table("a,b,c,time", RPY, TIMES),
        "--columns",
        "1-3",
        "--form",
        "euler_xyz_radians",
    ],
    "columns by name alone": [format_table("time,qx,qy,qz,qw", TIMES, XYZW), "--columns", "qx,qy,qz,qw"],
    "yaw first": [format_table("time,yaw,pitch,roll", TIMES, RPY[:, ::-1]), "--form", "moving_zyx_radians"],
    "Motive, by name": [format_motive_export(), "--columns", "wand 2"],
    "Motive 1.21, by name": [format_motive_export((",", ",", ",")), "--columns", "wand 2"],
    "Motive with parents": [
        format_motive_export((",Type", ",Name", ",ID", ",Parent"), [("", "")]),
        "--columns",
        "WAND_2",
    ],
    "Motive's angles": [
        format_motive_export(angles=True),
        "--columns",
        "wand 2",
        "--form",
        "moving_xyz_degrees",
    ],
    "json, a ROS pose": [
        json.dumps(
            create_records(
                lambda index: {"t": TIMES[index], "pose": {"orientation": get_quaternion_dict(index)}}
            )
        )
    ],
    "json lines": [
        "\n".join(
            create_records(lambda index: json.dumps({"t": TIMES[index], "q_wxyz": WXYZ[index].tolist()}))
        )
    ],
    "json, under a key": [
        json.dumps(
            {
                "K": np.eye(3).tolist(),
                "poses": create_records(lambda index: {"t": TIMES[index], "T": POSES[index].tolist()}),
            },
            indent=1,
        )
    ],
    "json in a code fence": [
        "```json\n"
        + json.dumps(create_records(lambda index: {"t": TIMES[index], "q": get_quaternion_dict(index)}))
        + "\n```"
    ],
    "json, by time": [json.dumps({str(TIMES[index]): POSES[index].tolist() for index in range(7)})],
    "json, objects in frames": [
        json.dumps(
            create_records(
                lambda index: {"time": TIMES[index], "objects": [{"rot": get_quaternion_dict(index)}]}
            )
        )
    ],
    "json, a long line": [
        json.dumps(
            create_records(
                lambda index: {"t": TIMES[index], "note": "x" * 30_000, "q": get_quaternion_dict(index)}
            )
        )
    ],
    "json, rows of numbers": [json.dumps(np.column_stack([TIMES, POSES.reshape(7, 16)]).tolist())],
}
REJECTED_FILES = {
    "commas": format_table("", TIMES, POSITIONS, WXYZ),
    "semicolons": format_table("", TIMES, POSITIONS, WXYZ, separator=";"),
    "two bodies": format_motive_export(),
    "two bodies as angles": format_motive_export(angles=True),
    "Vicon": format_vicon_export(quaternions=True),
    "Vicon's rotation vectors": format_vicon_export(quaternions=False),
    "two unnamed bodies": format_table(
        "", WXYZ, OTHER_BODY_ROTATIONS.as_quat(), TIMES[:, None] * (1, 2), XYZW[::-1]
    ),
    "two bodies, numbered": format_table(
        "a_q1,a_q2,a_q3,a_q4,b_q1,b_q2,b_q3,b_q4", OTHER_BODY_ROTATIONS.as_quat(), XYZW
    ),
    "uninformative names beside a covariance": format_table(
        "xo,yo,zo,wo,c0,c1,c2,c3,n", XYZW, np.eye(4)[[0] * 7], FRAME_NUMBERS
    ),
    "OpenSim": format_list_cells(
        "DataType=Quaternion\nendheader\ntime\tpelvis\ttorso",
        TIMES,
        XYZW[::-1],
        WXYZ,
        separator="\t",
        item_separator=",",
    ),
    "robot joints and tool pose": format_table(
        ",".join(f"{name}_{index}" for name in ("actual_q", "actual_TCP_pose") for index in range(6)),
        RPY,
        POSITIONS,
        POSITIONS,
        ROTATIONS.as_rotvec(),
    ),
    "no order": format_table("", XYZW),
    "no order, in an array": encode_npy(WXYZ),
    "no order, in JSON": json.dumps(create_records(lambda index: {"rotation": XYZW[index].tolist()})),
    "no unit": format_table("roll,pitch,yaw", RPY),
    "omega, phi and kappa with no unit": format_table(
        "omega,phi,kappa", ROTATIONS.as_euler("XYZ", degrees=True)
    ),
    "a quaternion before a small position": format_table("", TIMES, XYZW, POSITIONS / 1000),
    "two lists": json.dumps(
        {
            "train": [{"q": get_quaternion_dict(0)}],
            "test": create_records(lambda index: {"q": get_quaternion_dict(index)}),
        }
    ),
    "shots": json.dumps(
        [
            {
                "shots": {
                    f"{index}.jpg": {"rotation": ROTATIONS[index].as_rotvec().tolist()} for index in range(7)
                }
            }
        ]
    ),
    "an invalid row": format_table("", MATRICES) + "1 2\n",
    "lost tracking": format_table("t,qw,qx,qy,qz" + "\n0,,,," * 600, TIMES, WXYZ),
}
WARNING_FILES = {
    "nine numbers in JSON": json.dumps(
        create_records(lambda index: {"R": MATRICES[index].T.ravel().tolist()})
    ),
    "BOP's results": format_list_cells("im_id,R,t", FRAME_NUMBERS, MATRICES.swapaxes(1, 2), POSITIONS),
    "relative quaternion beside angles": format_table(
        "rel_qw,rel_qx,rel_qy,rel_qz,roll_deg,pitch_deg,yaw_deg", INCREMENTS, DEGREES
    ),
    "a body called Delta": format_table(
        "a_qw,a_qx,a_qy,a_qz,delta_qw,delta_qx,delta_qy,delta_qz", XYZW, WXYZ
    ),
    "second body in another representation": format_table(
        "a_qw,a_qx,a_qy,a_qz,b_roll_deg,b_pitch_deg,b_yaw_deg", XYZW, DEGREES
    ),
}


def has_expected_rotations(result, expected=MATRICES, tolerance=1e-6):
    rows = parse_csv_rows(result.out)
    return (
        result.status == 0
        and len(rows) == len(expected)
        and np.allclose(parse_rotation_columns(rows), expected, atol=tolerance)
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_convert_handles_third_party_case(convert, case, encoding):
    content = case["text"].replace("\n", "\r\n" if encoding == "utf-16" else "\n").encode(encoding)
    initial_result = convert(content, *case["args"])
    assert all(word in initial_result.err for word in case.get("mentions", ()))
    assert initial_result.status in {"valid": (0,), "ambiguous": (0, 2), "invalid": (2,)}[case["expect"]]
    if case["expect"] == "valid":
        assert has_expected_rotations(initial_result, case["matrices"], 2e-2)
        assert "warning" not in initial_result.err
        assert all(value in initial_result.out for value in case.get("passthrough_values", ()))
    elif case["expect"] == "ambiguous":
        retry_results = [
            convert(content, *case["args"], *options)
            for options in parse_suggested_options(initial_result.err)
        ]
        assert {result.status for result in retry_results or [initial_result]} == {0}
        assert "matrices" not in case or any(
            has_expected_rotations(result, case["matrices"], 2e-2)
            for result in (initial_result, *retry_results)
        )


@pytest.mark.parametrize("name", UNAMBIGUOUS_FILES)
def test_convert_reads_unambiguous_file_with_timestamps_and_no_warning(convert, name):
    _, stdout, stderr = convert(*UNAMBIGUOUS_FILES[name])
    assert "warning" not in stderr
    assert_close(
        parse_rotation_columns(parse_csv_rows(stdout)), MATRICES, 2e-2 if "two decimals" in name else 3e-4
    )
    labels = np.array([list(row.values())[:-7] for row in parse_csv_rows(stdout)], dtype=float)
    assert any(np.allclose(column, TIMES) for column in labels.T)


@pytest.mark.parametrize("name", [*REJECTED_FILES, *WARNING_FILES])
def test_suggested_options_resolve_ambiguity(convert, name):
    content = (REJECTED_FILES | WARNING_FILES)[name]
    status, _, stderr = convert(content)
    assert (status, "warning" in stderr) == ((2, False) if name in REJECTED_FILES else (0, True))
    retry_results = [convert(content, *options) for options in parse_suggested_options(stderr)]
    assert {result.status for result in retry_results} == {0}
    assert any(map(has_expected_rotations, retry_results))


@pytest.mark.parametrize(
    ("content", "bodies"),
    [
        (format_motive_export(), ["Speed Boat", "wand 2"]),
        (format_vicon_export(True), ["Crate:Crate", "wand:wand"]),
    ],
    ids=["Motive", "Vicon"],
)
def test_columns_option_selects_body_by_name(convert, content, bodies):
    assert f"for {bodies[0]} and {bodies[1]}" in convert(content).err
    assert has_expected_rotations(convert(content, "--columns", bodies[0]), OTHER_BODY_ROTATIONS.as_matrix())
    assert has_expected_rotations(result := convert(content, "--columns", "wand"))
    assert [row["Frame"] for row in parse_csv_rows(result.out)] == list(map(str, FRAME_NUMBERS))
    assert f"The bodies are {bodies[0]} and" in convert(content, "--columns", "helmet").err


def test_ambiguity_error_lists_untracked_body(convert):
    content = re.sub(r"(?m)^(4\d,0)(,[^,]+){7}", r"\1,,,,,,,", format_vicon_export(quaternions=True))
    assert "for Crate:Crate and wand:wand" in convert(content).err


def test_suggestions_preserve_selected_json_list(convert):
    content = json.dumps(
        {
            "train": [{"q": get_quaternion_dict(0)}],
            "test": create_records(lambda index: {"q": XYZW[index].tolist()}),
        }
    )
    suggestions = parse_suggested_options(convert(content, "--columns", "test").err)
    assert [has_expected_rotations(convert(content, *options)) for options in suggestions] == [False, True]


def test_convert_rejects_colmap_columns_under_another_header(convert):
    content = format_colmap_images().replace(
        "# Image list", "image_id qw qx qy qz tx ty tz sensor image_name"
    )
    assert "pose direction is ambiguous" in convert(content).err
    assert has_expected_rotations(convert(content, "--no-invert"))


def test_row_filter_selects_one_body(convert):
    content = json.dumps(
        {
            index: [
                {"obj_id": 3, "q": get_quaternion_dict(0)},
                {"obj_id": 5, "q": get_quaternion_dict(index)},
            ]
            for index in range(7)
        }
    )
    assert has_expected_rotations(convert(content, "--columns", "obj_id=5"))
    assert "No row matches '4'" in convert(content, "--columns", "obj_id=4").err
    assert "Available: frame and obj_id" in convert(content, "--columns", "id=5").err


@pytest.mark.parametrize(
    ("content", "form"),
    [
        (format_table("qw,qx,qy,qz", XYZW), "quaternion_xyzw"),
        (format_table("qx,qy,qz,qw", WXYZ), "quaternion_wxyz"),
        (format_space_delimited("# t qx qy qz qw (truth)", TIMES, WXYZ), "quaternion_wxyz"),
        (
            format_table(
                ",".join(f"m{row}{column}" for row in "012" for column in "012"), MATRICES.swapaxes(1, 2)
            ),
            "matrix_columns",
        ),
        (format_colmap_images(XYZW), "quaternion_xyzw"),
    ],
    ids=range(5),
)
def test_form_option_overrides_header_with_warning(convert, content, form):
    result = convert(content, "--form", form, "--no-invert")
    assert has_expected_rotations(result)
    assert "were read as specified" in result.err


@pytest.mark.parametrize(
    ("content", "expected_warning"),
    [
        (
            format_space_delimited("# time x y z qw qx qy qz", TIMES, WXYZ, POSITIONS),
            "is not aligned with the data",
        ),
        (format_table("gyro_qw,gyro_qx,gyro_qy,gyro_qz", WXYZ), "suggest increments"),
    ],
    ids=range(2),
)
def test_inference_warns_when_values_contradict_names(convert, content, expected_warning):
    result = convert(content)
    assert has_expected_rotations(result)
    assert expected_warning in result.err


def test_form_option_rejects_incompatible_header(convert):
    status, _, stderr = convert(format_table("qw,qx,qy,qz", WXYZ), "--form", "euler_xyz_degrees")
    assert status == 2
    assert "The header names the quaternion" in stderr


@pytest.mark.parametrize("count", [4, 6, 7])
@pytest.mark.parametrize("unit", [1, 57.3])
def test_inference_rejects_joint_angles_as_quaternion(convert, count, unit):
    angles = unit * ((0.62, -1.31, 1.74, -0.93, 1.5, 0.3, 1)[:count] + TIMES[:, None] / 10)
    for values in (angles, angles.round()):
        assert convert(format_table(",".join(f"q{index}" for index in range(count)), values)).status == 2


def test_error_lists_angle_columns_without_axes(convert):
    status, _, stderr = convert(format_table("time,euler_h,euler_r,euler_p", TIMES, DEGREES))
    assert status == 2
    assert "euler_h, euler_r and euler_p may be angles" in stderr


@pytest.mark.parametrize(
    ("header", "columns", "expected_location"),
    [
        ("time,a,b,c,d", (TIMES, WXYZ), "in columns a to d"),
        ("time,a,b,c,d,e,f,g", (TIMES, WXYZ, POSITIONS), "in columns a to d"),
        ("", (TIMES, WXYZ, POSITIONS), "in columns 2 to 5"),
    ],
)
def test_description_locates_quaternion_by_name_or_number(convert, header, columns, expected_location):
    result = convert(format_table(header, *columns), "--form", "quaternion_wxyz")
    assert has_expected_rotations(result)
    assert expected_location in result.err


def test_suggestions_list_degrees_first_for_large_angles(convert):
    first_suggestion = parse_suggested_options(convert(format_table("RX,RY,RZ", DEGREES)).err)[0]
    assert first_suggestion[-1].endswith("degrees")


@pytest.mark.parametrize("stem", ["photo ", "photo_"])
@pytest.mark.parametrize("quote", ["'", '"'])
def test_split_rows_keeps_quoted_name_in_one_cell(convert, quote, stem):
    header, *rows = format_space_delimited("qw qx qy qz", WXYZ).splitlines()
    lines = [f"name {header}", *(f"{quote}{stem}{index}.jpg{quote} {row}" for index, row in enumerate(rows))]
    result = convert("\n".join(lines))
    assert has_expected_rotations(result)
    assert parse_csv_rows(result.out)[2]["name"] == f"{stem}2.jpg"


def test_error_omits_skip_bad_when_all_rows_are_invalid(convert):
    status, _, stderr = convert("qw,qx,qy,qz\n" + "1,0,0,x\n" * 20)
    assert status == 2
    assert "line 2" in stderr
    assert "--skip-bad" not in stderr


def test_convert_passes_through_every_identifying_column(convert):
    content = format_table("PacketCounter,SampleTimeFine,qw,qx,qy,qz", FRAME_NUMBERS, TIMES, WXYZ)
    assert convert(content).out.startswith("PacketCounter,SampleTimeFine,angle_deg")
    assert convert(content, "--form", "quaternion_wxyz").out == convert(content).out
    assert convert(format_table("Counter,qw,qx,qy,qz", FRAME_NUMBERS, WXYZ)).out.startswith(
        "Counter,angle_deg"
    )
    assert convert(format_table("Counter,w,x,y,z", FRAME_NUMBERS, np.rint(WXYZ * 2**14))).out.startswith(
        "Counter,"
    )
    assert convert(json.dumps([{"image_path": "a", "q": get_quaternion_dict(0)}])).out.startswith(
        "image_path,"
    )


def test_json_error_reports_location(convert):
    text = json.dumps({"frames": create_records(lambda index: {"q": get_quaternion_dict(index)})}, indent=1)
    assert "syntax error on line 4" in convert(text.replace('"q":', '"q"', 1)).err
    assert "the file is truncated" in convert(text[:-3]).err
    assert (
        "record 2: expected a number in column 1, got 'x'"
        in convert(text.replace(str(XYZW[1, 0]), '"x"')).err
    )


@pytest.mark.parametrize("options", [(), ("--columns", "6-14")])
def test_convert_passes_through_unnamed_text_columns(convert, options):
    rows = format_table("", POSITIONS, MATRICES).split()
    result = convert(
        "\n".join(f"head,2021-03-04T10:00:0{index},{row}" for index, row in enumerate(rows)), *options
    )
    assert has_expected_rotations(result)
    assert [(row["name"], row["time"][-1]) for row in parse_csv_rows(result.out)] == [
        ("head", digit) for digit in "0123456"
    ]


def test_inference_rejects_constant_flags_as_quaternion(convert):
    status, _, stderr = convert(
        format_table("", TIMES, DEGREES, np.eye(4)[[3] * 7], FRAME_NUMBERS, FRAME_NUMBERS, FRAME_NUMBERS)
    )
    assert status == 2
    assert "No rotations found" in stderr


def test_list_cell_error_reports_line_of_wrong_length(convert):
    content = format_list_cells("time,quat_xyzw", TIMES, XYZW) + "\n9,0 0 1"
    assert "line 9" in convert(content).err
    assert has_expected_rotations(convert(content, "--skip-bad"))


def test_convert_warns_about_totals_row_below_matrices(convert):
    content = format_table("", TIMES, POSITIONS, MATRICES, FRAME_NUMBERS) + format_table(
        "", [9], [POSITIONS.sum(axis=0)], [7 * MATRICES[0]], [9]
    )
    assert "scaled, the first on line 10" in convert(content).err
