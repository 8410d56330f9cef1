"""Tests for the detection of the name column."""

import pytest

from support import parse_csv_rows
from support.trajectories import read_trajectory

AIRSIM_HEADER = "VehicleName\tTimeStamp\tPOS_X\tPOS_Y\tPOS_Z\tQ_W\tQ_X\tQ_Y\tQ_Z\tImageFile\n"


def format_airsim_recording(image_names):
    return AIRSIM_HEADER + "".join(
        f"Drone1\t{1700000000000 + 50 * index}\t{index}\t0\t-2\t1\t0\t0\t0\t{name}\n"
        for index, name in enumerate(image_names)
    )


@pytest.mark.parametrize(
    ("image_names", "expected"),
    [
        (["a.png", "b.png", "c.png"], ["a.png", "b.png", "c.png"]),
        (["a.png", "a.png", "c.png"], ["a.png", "a.png", "c.png"]),
        (["", "", ""], ["Drone1"] * 3),
    ],
    ids=["distinct", "repeated", "empty"],
)
def test_name_column_prefers_image_file_to_constant_vehicle_name(tmp_path, image_names, expected):
    path = tmp_path / "airsim_rec.txt"
    path.write_text(format_airsim_recording(image_names), encoding="utf-8")
    assert list(read_trajectory(path).names) == expected


def test_convert_passes_through_image_file_and_vehicle_name(convert):
    rows = parse_csv_rows(convert(format_airsim_recording(["a.png", "b.png"])).out)
    assert [(row["VehicleName"], row["ImageFile"]) for row in rows] == [
        ("Drone1", "a.png"),
        ("Drone1", "b.png"),
    ]
