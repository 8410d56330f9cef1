"""`convert --to`: camera models, image paths, point clouds and existing output files."""

import json
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from support.cases import parse_csv, write_nerf_file, write_tum_file

DATA = Path(__file__).parents[1] / "trajectory" / "data" / "synthetic"
PNG_HEADER = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", 800, 600)
JPEG_HEADER = b"\xff\xd8\xff\xe0\0\4ab\xff\xc0\0\x11\x08" + struct.pack(">HH", 600, 800)


@pytest.fixture(autouse=True)
def use_temporary_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run_convert(command):
    def run(path, file_format, output="-"):
        result = command("convert", path, "--to", file_format, "--out", output)
        assert result.status == 0, result.err
        return result.out

    return run


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def write_file(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    content = json.dumps(content) if isinstance(content, dict | list) else content
    Path(path).write_bytes(content.encode() if isinstance(content, str) else content)


def read_rows(path):
    lines = Path(path).read_text(encoding="utf-8").splitlines()
    return [line.split() for line in lines if line and not line.startswith("#")]


def write_transforms(path, removed_keys=(), **keys):
    document = read_json(write_nerf_file(path)) | keys
    write_file(path, {key: value for key, value in document.items() if key not in removed_keys})
    return path


def write_colmap_model(directory, camera="PINHOLE 640 480 500 500 320 240"):
    shutil.copytree(DATA / "colmap_reversed", directory)
    write_file(Path(directory, "cameras.txt"), f"1 {camera}\n")
    return Path(directory, "images.txt")


def test_convert_keeps_fisheye_model_in_nerf(run_convert):
    transforms = json.loads(run_convert(DATA / "colmap_fisheye/images.txt", "nerf"))
    assert (transforms["camera_model"], transforms["is_fisheye"]) == ("OPENCV_FISHEYE", True)
    assert [transforms[f"k{index}"] for index in (1, 2, 3, 4)] == [0.03, -0.01, 0.002, 0]


@pytest.mark.parametrize(
    ("keys", "model", "coefficients"),
    [
        ({"camera_model": "OPENCV_FISHEYE", "k1": 0.1, "k4": 0.4}, "OPENCV_FISHEYE", [0.1, 0, 0, 0.4]),
        ({"is_fisheye": True}, "OPENCV_FISHEYE", [0, 0, 0, 0]),
        ({"distortion_params": [0.1, 0.2, 0, 0, 0.5, 0.6]}, "OPENCV", [0.1, 0.2, 0.5, 0.6]),
        ({"k1": 0.1, "k3": 0.3}, "FULL_OPENCV", [0.1, 0, 0, 0, 0.3, 0, 0, 0]),
        ({"latlong": True}, "EQUIRECTANGULAR", []),
    ],
)
def test_convert_keeps_camera_model_in_colmap(run_convert, keys, model, coefficients):
    run_convert(write_transforms("input.json", **keys), "colmap", "model/images.txt")
    (row,) = read_rows("model/cameras.txt")
    assert (row[1], list(map(float, row[8:]))) == (model, coefficients)


@pytest.mark.parametrize("is_via_nerf", [False, True])
def test_convert_preserves_projection_of_each_colmap_model(command, run_convert, is_via_nerf):
    pycolmap = pytest.importorskip("pycolmap")
    rays = np.array([[0.3, -0.4, 1], [-0.8, 0.2, 1]])
    generator = np.random.default_rng(0)
    rejected = set()
    for name, model_id in pycolmap.CameraModelId.__members__.items():
        if name == "INVALID":
            continue
        camera = pycolmap.Camera.create_from_model_id(1, model_id, 500, 640, 480)
        parameters = camera.params.copy()
        indices = camera.extra_params_idxs()
        parameters[indices] = generator.uniform(0.01, 0.05, len(indices))
        camera.params = parameters
        path = write_colmap_model(name, f"{name} 640 480 {' '.join(map(str, parameters))}")
        if is_via_nerf:
            result = command("convert", path, "--to", "nerf", "--out", f"{name}.json")
            if result.status:
                assert "cannot represent the camera model" in result.err
                rejected.add(name)
                continue
            path = f"{name}.json"
        run_convert(path, "colmap", f"{name}_output")
        actual = pycolmap.Reconstruction(f"{name}_output").cameras[1]
        assert_allclose(actual.img_from_cam(rays), camera.img_from_cam(rays), atol=1e-6, err_msg=name)
    unsupported = (
        "FULL_OPENCV FOV THIN_PRISM_FISHEYE RAD_TAN_THIN_PRISM_FISHEYE SIMPLE_DIVISION DIVISION EUCM"
    )
    assert rejected == (set(unsupported.split()) if is_via_nerf else set())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"camera_model": "ORTHOPHOTO"}, "ORTHOPHOTO"), ({"k4": 0.1}, "r^8"), ({"ftheta_p0": 0}, "f-theta")],
)
def test_convert_rejects_model_that_colmap_lacks(command, keys, cause):
    result = command("convert", write_transforms("input.json", **keys), "--to", "colmap", "--out", "model")
    assert (result.status, Path("model").exists()) == (2, False)
    assert cause in result.err


def test_convert_rejects_mixed_models_in_nerf(command):
    document = read_json(write_nerf_file("input.json"))
    document["frames"][1]["is_fisheye"] = True
    write_file("input.json", document)
    assert "one camera model" in command("convert", "input.json", "--to", "nerf").err


@pytest.mark.parametrize("header", [PNG_HEADER, JPEG_HEADER], ids=["png", "jpeg"])
def test_convert_reads_commented_json_with_vertical_angle_only(run_convert, header):
    write_transforms("input.json", ("fl_x", "fl_y", "w", "h"), camera_angle_y=2 * np.arctan(0.5), url="a://b")
    text = Path("input.json").read_text(encoding="utf-8")
    write_file("input.json", text.replace('"frames":', '// "comment\n"frames": /* ] */'))
    write_file("images/0.png", header)
    transforms = json.loads(run_convert("input.json", "nerf"))
    assert_allclose([transforms[key] for key in ("fl_x", "fl_y", "w", "h")], (600, 600, 800, 600))


def test_convert_prefers_colmap_frames_file(run_convert):
    poses = np.loadtxt(run_convert(DATA / "colmap_stale/images.txt", "kitti").splitlines())
    assert_allclose(poses[:, 3::4], np.loadtxt(DATA / "gt.tum")[5:8, 1:4], atol=1e-4)


@pytest.mark.parametrize("suffix", ["txt", "bin"])
def test_convert_matches_pycolmap_for_rigs_and_points(run_convert, suffix):
    pycolmap = pytest.importorskip("pycolmap")
    options = pycolmap.SyntheticDatasetOptions(num_rigs=2, num_cameras_per_rig=3, num_frames_per_rig=2)
    expected = pycolmap.synthesize_dataset(options)
    Path("input").mkdir()
    (expected.write_text if suffix == "txt" else expected.write_binary)("input")
    run_convert("input", "colmap", "output")
    actual = pycolmap.Reconstruction("output")
    for image in expected.images.values():
        pose = actual.find_image_with_name(image.name).cam_from_world()
        assert_allclose(pose.matrix(), image.cam_from_world().matrix(), atol=1e-9)
    actual_points, expected_points = (
        sorted((*point.xyz, *point.color) for point in model.points3D.values())
        for model in (actual, expected)
    )
    assert_allclose(actual_points, expected_points, atol=1e-9)


def test_convert_reads_odm_cameras_file(run_convert):
    transforms = json.loads(run_convert(DATA / "odm/odm_report/shots.geojson", "nerf"))
    assert_allclose([transforms[key] for key in ("cx", "cy", "k1", "k2")], (2040, 1468, -0.12, 0.03))


def test_convert_rejects_odm_without_cameras_file(command):
    shutil.copytree(DATA / "odm/odm_report", "odm_report")
    result = command("convert", "odm_report/shots.geojson", "--to", "nerf")
    assert result.status == 2
    assert "cameras.json" in result.err


def test_convert_recenters_utm_positions_for_float32(run_convert):
    path = DATA / "odm/odm_report/shots.geojson"
    transforms = json.loads(run_convert(path, "nerf"))
    positions = np.array([frame["transform_matrix"] for frame in transforms["frames"]], np.float32)[:, :3, 3]
    expected = [feature["properties"]["translation"] for feature in read_json(path)["features"]]
    assert_allclose(positions - np.array(transforms["applied_transform"])[:, 3], expected, rtol=0, atol=1e-4)
    distances = np.abs(positions * transforms["scale"] + transforms["offset"] - 0.5)
    assert distances.max() < transforms["aabb_scale"] / 2


def test_convert_centers_instant_ngp_volume_on_subject(run_convert):
    subject = np.array([40, -30, 5])
    frames = []
    for index in range(8):
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_euler("xz", (1.2, 0.7 * index)).as_matrix()
        matrix[:3, 3] = subject + 20 * matrix[:3, 2]
        frames.append({"file_path": f"{index}.png", "transform_matrix": matrix.tolist()})
    transforms = json.loads(run_convert(write_transforms("input.json", frames=frames), "nerf"))
    assert_allclose(subject * transforms["scale"] + transforms["offset"], 0.5, atol=0.01)


def test_convert_keeps_applied_transform(run_convert):
    expected = [[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, -1, 0]]
    path = write_transforms("input.json", applied_transform=expected)
    assert json.loads(run_convert(path, "nerf"))["applied_transform"] == expected


def test_convert_reads_openmvg_distortion_path_and_points(run_convert):
    document = read_json(DATA.parent / "sfm_data.json")
    camera = {"width": 640, "height": 480, "focal_length": 500, "principal_point": [320, 240]}
    camera["disto_k3"] = [0.1, 0.2, 0.3]
    document["intrinsics"] = [{"key": 0, "value": {"ptr_wrapper": {"data": camera}}}]
    document["structure"] = [{"key": 0, "value": {"X": [1, 2, 3]}}]
    for view in document["views"]:
        view["value"]["ptr_wrapper"]["data"]["local_path"] = "/left"
    write_file("sfm_data.json", document | {"root_path": str(Path("photos").absolute())})
    transforms = json.loads(run_convert("sfm_data.json", "nerf"))
    assert [transforms[key] for key in ("k1", "k2", "k3", "p1")] == [0.1, 0.2, 0.3, 0]
    assert transforms["frames"][0]["file_path"] == "photos/left/00.jpg"
    run_convert("sfm_data.json", "colmap", "model")
    assert read_rows("model/points3D.txt")[0][1:4] == ["1", "2", "3"]


def test_convert_separates_bop_instances(run_convert):
    poses = np.loadtxt(run_convert(DATA / "bop_two_instances.json", "kitti").splitlines())
    expected = [records[0]["cam_t_m2c"] for records in read_json(DATA / "bop_two_instances.json").values()]
    assert_allclose(poses[:, 3::4] * 1000, expected, atol=1e-6)


def test_convert_separates_bop_scenes(run_convert):
    rows = [
        f"{scene},{image},7,1,1 0 0 0 1 0 0 0 1,{scene}000 0 {image},0.1"
        for scene in (1, 2)
        for image in range(6)
    ]
    write_file("results.csv", "\n".join(["scene_id,im_id,obj_id,score,R,t,time", *rows, ""]))
    assert [float(row["x"]) for row in parse_csv(run_convert("results.csv", "csv"))] == [1] * 6


def test_convert_reads_bop_intrinsics(run_convert):
    record = {"cam_K": [500, 0, 399.5, 0, 510, 299.5, 0, 0, 1], "cam_R_w2c": np.eye(3).ravel().tolist()}
    write_file("scene_camera.json", {str(index): record | {"cam_t_w2c": [index, 0, 1]} for index in (3, 4)})
    write_file("rgb/000003.png", PNG_HEADER)
    transforms = json.loads(run_convert("scene_camera.json", "nerf"))
    assert [transforms[key] for key in ("fl_x", "fl_y", "cx", "cy", "w")] == [500, 510, 400, 300, 800]
    assert [frame["file_path"] for frame in transforms["frames"]] == ["rgb/000003.png", "rgb/000004.png"]


@pytest.mark.parametrize("model_directory", ["project/sparse/0", "project/colmap/sparse/0", "project/model"])
@pytest.mark.parametrize("output", ["project/transforms.json", "other/nested/transforms.json"])
def test_convert_writes_image_paths_relative_to_output(run_convert, model_directory, output):
    for index in range(12):
        write_file(f"project/images/f{index:02d}.png", "")
    run_convert(write_colmap_model(model_directory), "nerf", output)
    paths = [Path(frame["file_path"]) for frame in read_json(output)["frames"]]
    assert len(paths) == 12
    assert all((Path(output).parent / path).is_file() and not path.is_absolute() for path in paths)


@pytest.mark.parametrize("prefix", ["images/left/", "./images/left/", "images\\left\\", "{cwd}/images/left/"])
def test_convert_writes_colmap_names_relative_to_images_directory(run_convert, prefix):
    write_nerf_file("transforms.json", [f"{prefix.format(cwd=Path.cwd())}{index}" for index in range(3)])
    run_convert("transforms.json", "colmap", "colmap/sparse/0")
    assert [row[9] for row in read_rows("colmap/sparse/0/images.txt")] == [
        f"left/{index}.png" for index in range(3)
    ]


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian"])
def test_convert_copies_ply_points_to_colmap(run_convert, encoding):
    properties = [
        *(f"float {name}" for name in "xyz"),
        *(f"uint8 {name}" for name in ("red", "green", "blue")),
    ]
    header = f"ply\nformat {encoding} 1.0\nelement vertex 1\n" + "".join(
        f"property {declaration}\n" for declaration in properties
    )
    body = b"1 2 3.5 4 5 6\n" if encoding == "ascii" else struct.pack("<3f3B", 1, 2, 3.5, 4, 5, 6)
    write_file("points.ply", f"{header}end_header\n".encode() + body)
    run_convert(write_transforms("input.json", ply_file_path="points.ply"), "colmap", "model")
    assert read_rows("model/points3D.txt") == [["1", "1", "2", "3.5", "4", "5", "6", "0"]]


def test_convert_writes_placeholder_points_if_input_has_none(command):
    assert (
        "placeholder" in command("convert", write_nerf_file("a.json"), "--to", "colmap", "--out", "model").err
    )
    assert np.loadtxt("model/points3D.txt").shape == (1000, 8)


@pytest.mark.parametrize(
    ("file_format", "output", "name"),
    [
        ("colmap", "out/images.txt", "cameras.txt"),
        ("colmap", "out", "images.txt"),
        ("nerf", "out", "transforms.json"),
    ],
)
def test_convert_replaces_unnamed_file_only_while_unmodified(command, run_convert, file_format, output, name):
    Path("out").mkdir()
    for focal in (700, 900):
        run_convert(write_transforms("input.json", fl_x=focal), file_format, output)
    write_file(Path("out", name), Path("out", name).read_bytes() + b"\n")
    expected = {path: path.read_bytes() for path in Path("out").iterdir()}
    result = command("convert", "input.json", "--to", file_format, "--out", output)
    assert result.status == 2
    assert f"{name}: the file exists" in result.err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == expected


def test_convert_replaces_existing_file_only_if_named(command, run_convert):
    write_file("out/poses.txt", "notes")
    assert command("convert", write_tum_file("input.txt"), "--to", "tum", "--out", "out").status == 2
    assert read_rows("out/poses.txt") == [["notes"]]
    run_convert("input.txt", "tum", "out/poses.txt")
    assert len(read_rows("out/poses.txt")) == 50


def test_convert_keeps_ply_file_path_in_nerf(run_convert):
    run_convert(write_transforms("input.json", ply_file_path="points.ply"), "nerf", "output/transforms.json")
    assert read_json("output/transforms.json")["ply_file_path"] == "../points.ply"


def test_convert_warns_of_dropped_colmap_points(command):
    path = write_colmap_model("model")
    write_file("model/points3D.txt", "")
    assert "point cloud" not in command("convert", path, "--to", "nerf").err
    write_file("model/points3D.txt", "1 1 2 3 4 5 6 0\n")
    assert "Dropped the input's point cloud" in command("convert", path, "--to", "nerf").err
