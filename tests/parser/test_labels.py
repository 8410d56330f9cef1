"""Interpretation of numbers by their labels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, parse_rotation
from support import assert_close, make_rotation

POSE = np.eye(4)
POSE[:3] = np.c_[Rotation.from_rotvec((0.3, -0.5, 0.8)).as_matrix(), (-5.3, 2.8, 0.06)].round(6)
LABELS = [
    "axisAlignment",
    "axis_align_matrix",
    "colorToDepthExtrinsics",
    "extrinsic_color",
    "originOffset",
    "scale_mat",
    "pointCloudToWorld",
    "eyeToHead",
    "angleCorrection",
    "T_cam0_imu",
    "Tr_velo_to_cam",
    "gyroToBody",
    "pivotFrame",
    "foo",
]


def format_flat(matrix):
    return " ".join(map(str, matrix.ravel()))


@pytest.mark.parametrize("label", LABELS)
def test_parse_rotation_reads_matrix_under_unknown_label(label):
    for matrix in (POSE, POSE[:3], POSE[:3, :3], np.eye(4)):
        for text in (
            f"{label} = {format_flat(matrix)}",
            f'{{"{label}": {matrix.tolist()}}}',
            f"{label}:\n" + "\n".join(map(format_flat, matrix)),
        ):
            assert_allclose(parse_rotation(text).matrix, matrix[:3, :3], atol=1e-5, err_msg=text)


def test_parse_rotation_reads_matrix_among_scannet_metadata():
    text = (
        f"axisAlignment = {format_flat(POSE)}\ncolorHeight = 968\nfx_color = 1170.187988\nsceneType = Office"
    )
    assert_allclose(parse_rotation(text).matrix, POSE[:3, :3], atol=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "intrinsic_color = 1170 0 647 0 0 1170 483 0 0 0 1 0 0 0 0 1",
        "intrinsic_depth = 1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1",
        "covariance = [1, 0, 0, 0, 1, 0, 0, 0, 1]",
        "scale = 2 0 0 0 0 2 0 0 0 0 2 0 0 0 0 1",
        "position = 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16",
    ],
)
def test_parse_rotation_rejects_matrix_of_other_quantity(text):
    with pytest.raises(RotationError, match="No rotation found"):
        parse_rotation(text)


RVEC_MATRIX = Rotation.from_rotvec([0.1, 0.2, 0.3]).as_matrix()


def format_yaml_matrix(name, row_count, column_count, data):
    return (
        f"{name}: !!opencv-matrix\n  rows: {row_count}\n  cols: {column_count}\n  dt: d\n  data: [ {data} ]\n"
    )


def format_xml_matrix(name, row_count, column_count, data):
    header = f"<rows>{row_count}</rows>\n<cols>{column_count}</cols>\n<dt>d</dt>"
    return f'<{name} type_id="opencv-matrix">\n{header}\n<data>\n{data.replace(",", "")}</data></{name}>\n'


def format_json_matrix(name, row_count, column_count, data):
    header = f'"type_id": "opencv-matrix", "rows": {row_count}, "cols": {column_count}, "dt": "d"'
    return f'"{name}": {{{header}, "data": [{data}]}},\n'


@pytest.mark.parametrize("format_matrix", [format_yaml_matrix, format_xml_matrix, format_json_matrix])
@pytest.mark.parametrize(
    "rotation",
    [
        ("rvec", 3, 1, "0.1, 0.2,\n 0.3"),
        ("world_rvec", 1, 3, "0.1, 0.2, 0.3"),
        ("qvec", 4, 1, ", ".join(map(str, np.roll(Rotation.from_matrix(RVEC_MATRIX).as_quat(), 1)))),
        ("R", 3, 3, ", ".join(map(str, RVEC_MATRIX.flat))),
    ],
    ids=lambda rotation: rotation[0],
)
def test_label_determines_form_in_opencv_file_storage(format_matrix, rotation):
    camera = format_matrix("camera_matrix", 3, 3, "500., 0., 320., 0., 500., 240., 0., 0., 1.")
    parsed = parse_rotation(camera + format_matrix("tvec", 3, 1, "1., 2., 3.") + format_matrix(*rotation))
    assert_close(parsed.matrix, RVEC_MATRIX)
    assert parsed.notes == []


@pytest.mark.parametrize(
    "text",
    [
        "rvec:\n  cols: 1\n  data:\n  - 0.1\n  - 0.2\n  - 0.3\n  rows: 3",
        '{"rotation_vector": {"shape": [3, 1], "dtype": "float64", "values": [0.1, 0.2, 0.3]}}',
        "rvec = np.matrix([[0.1], [0.2], [0.3]])",
        "rvec: !!python/tuple [0.1, 0.2, 0.3]",
    ],
)
def test_label_determines_form_through_array_wrapper(text):
    parsed = parse_rotation(text)
    assert_close(parsed.matrix, RVEC_MATRIX)
    assert parsed.notes == []


@pytest.mark.parametrize(
    "text",
    [
        "W 40°\nX 0\nY 0.6\nZ 0.8\nMode Axis Angle",
        '{"axis_angle": {"x": 0, "y": 0.6, "z": 0.8, "w": 40 deg}}',
        "AxisAngle(x=0, y=3, z=4, w=radians(40))",
    ],
)
def test_label_or_unit_identifies_w_as_angle(text):
    parsed = parse_rotation(text)
    assert_close(parsed.matrix, make_rotation((0, 0.6, 0.8), 40))
    assert parsed.notes == []
