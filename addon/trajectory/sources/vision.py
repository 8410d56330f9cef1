"""Photogrammetry and object poses in JSON: Open3D, OpenSfM, ODM, openMVG and BOP."""

import posixpath
from collections.abc import Mapping
from typing import Any

from ...core.intrinsics import (
    FISHEYE,
    PERSPECTIVE,
    UNCALIBRATED,
    Intrinsics,
    create_centered_intrinsics,
    create_equirectangular_intrinsics,
)
from ...core.representations import COLUMN_MAJOR, ROTATION_VECTOR, ROW_MAJOR
from .base import ImageInfo, ImageReader, RotationColumns, Source, TimeField

_OPENSFM_MODELS = {
    "perspective": (PERSPECTIVE, "k1 k2"),
    "simple_radial": (PERSPECTIVE, "k1"),
    "radial": (PERSPECTIVE, "k1 k2"),
    "brown": (PERSPECTIVE, "k1 k2 p1 p2 k3"),
    "fisheye": (FISHEYE, "k1 k2"),
    "fisheye_opencv": (FISHEYE, "k1 k2 k3 k4"),
}
"""For each "projection_type": `Intrinsics.model`, and the keys of its coefficients."""


def _get_image_size(camera: Mapping[str, Any]) -> tuple[int, int]:
    return round(float(camera["width"])), round(float(camera["height"]))


def _create_open3d_image_reader(document: Any) -> ImageReader:
    """Return a function that reads the camera intrinsics of an Open3D record.

    The intrinsic matrix is column-major, and pixel coordinates start at the center of the first pixel. Old
    files store a single matrix at the top level of `document`.
    """

    def read_image_info(record: Any) -> ImageInfo:
        camera = (record if isinstance(record, Mapping) else document)["intrinsic"]
        fx, _, _, _, fy, _, cx, cy, _ = map(float, camera["intrinsic_matrix"])
        return ImageInfo(Intrinsics(fx, fy, cx + 0.5, cy + 0.5, *_get_image_size(camera)))

    return read_image_info


def parse_opensfm_camera(camera: Mapping[str, Any]) -> Intrinsics:
    """Return the intrinsics of `camera`, whose values are fractions of the longer image side.

    The principal point is relative to the image center.
    """
    width, height = _get_image_size(camera)
    projection = str(camera.get("projection_type", "perspective"))
    if projection in ("spherical", "equirectangular"):
        return create_equirectangular_intrinsics(width, height)
    longer_side = max(width, height)
    fx, fy = (longer_side * float(camera.get(name) or camera["focal"]) for name in ("focal_x", "focal_y"))
    cx = width / 2 + float(camera.get("c_x", 0)) * longer_side
    cy = height / 2 + float(camera.get("c_y", 0)) * longer_side
    model, keys = _OPENSFM_MODELS.get(projection, (f"OpenSfM {projection}", ""))
    return Intrinsics(fx, fy, cx, cy, width, height).with_model(
        model, (camera.get(key, 0) for key in keys.split())
    )


def _create_opensfm_image_reader(reconstruction: Any) -> ImageReader:
    return lambda record: ImageInfo(parse_opensfm_camera(reconstruction["cameras"][record["camera"]]))


def _create_odm_image_reader(document: Any) -> ImageReader:
    """Return a function that reads the camera intrinsics of an ODM record.

    `document["cameras"]` holds the content of cameras.json. The prefix "v2 " of a camera id is ignored.
    """
    cameras = {key.removeprefix("v2 "): camera for key, camera in document.get("cameras", {}).items()}

    def read_image_info(feature: Mapping[str, Any]) -> ImageInfo:
        properties = feature["properties"]
        default_id = next(iter(cameras)) if len(cameras) == 1 else ""  # Early versions name no camera.
        if camera := cameras.get(properties.get("camera", default_id).removeprefix("v2 ")):
            return ImageInfo(parse_opensfm_camera(camera))
        width, height = _get_image_size(properties)
        intrinsics = create_centered_intrinsics(
            float(properties["focal"]) * max(width, height), width, height
        )
        return ImageInfo(intrinsics.with_model(UNCALIBRATED))

    return read_image_info


def _create_bop_image_reader(image_format: Any) -> ImageReader:
    """Return a function that reads the camera intrinsics (cam_K) and the image name of a BOP record.

    Pixel coordinates in cam_K start at the center of the first pixel. `image_format` holds the width, height
    and file name pattern of the images.
    """

    def read_image_info(record: Mapping[str, Any]) -> ImageInfo:
        fx, skew, cx, _, fy, cy, *_ = map(float, record["cam_K"])
        intrinsics = Intrinsics(fx, fy, cx + 0.5, cy + 0.5, *_get_image_size(image_format)).with_model(
            "SKEWED_PINHOLE", [skew]
        )
        return ImageInfo(intrinsics, image_format["pattern"] % int(record["frame"]))

    return read_image_info


def _parse_openmvg_camera(camera: Mapping[str, Any]) -> Intrinsics:
    camera = {**camera.get("value0", {}), **camera}  # Some versions nest the pinhole parameters.
    focal_length = float(camera["focal_length"])
    cx, cy = map(float, camera["principal_point"])
    intrinsics = Intrinsics(focal_length, focal_length, cx, cy, *_get_image_size(camera))
    if "fisheye" in camera:
        return intrinsics.with_model(FISHEYE, camera["fisheye"])
    key = next((key for key in camera if key.startswith("disto")), "")
    if key not in ("", "disto_k1", "disto_k3", "disto_t2"):
        return intrinsics.with_model(f"openMVG {key}")
    k1, k2, k3, t1, t2 = [*camera.get(key, ()), 0, 0, 0, 0, 0][:5]
    return intrinsics.with_model(PERSPECTIVE, (k1, k2, t1, t2, k3))


def _create_openmvg_image_reader(document: Any) -> ImageReader:
    """Return a reader of the "views" of `document`, which link each image name to a pose and a camera."""
    cameras = {entry["key"]: entry["value"]["ptr_wrapper"]["data"] for entry in document["intrinsics"]}
    view_records = (entry["value"]["ptr_wrapper"]["data"] for entry in document["views"])
    views = {view["id_pose"]: view for view in view_records}

    def read_image_info(pose: Mapping[str, Any]) -> ImageInfo:
        view = views[pose["key"]]
        camera = cameras.get(view["id_intrinsic"], {})
        name = posixpath.join(view.get("local_path", "").strip("/"), view["filename"].lstrip("/"))
        return ImageInfo(_parse_openmvg_camera(camera) if "focal_length" in camera else None, name)

    return read_image_info


OPEN3D = Source(
    "open3d",
    "Open3D",
    "https://www.open3d.org/docs/release/python_api/open3d.camera.PinholeCameraTrajectory.html",
    signatures=(r"extrinsic(\[0,0\])?", r"intrinsic_matrix\[0,0\]|PinholeCameraTrajectory"),
    rotation_columns=(RotationColumns("extrinsic", COLUMN_MAJOR), RotationColumns("matrix", COLUMN_MAJOR)),
    body_columns=(),
    create_image_reader=_create_open3d_image_reader,
    convention="opencv",
    has_fixed_up_axis=False,
    direction="world_to_camera",
    target_kind="camera",
)

OPENSFM = Source(
    "opensfm",
    "OpenSfM",
    "https://opensfm.org/docs/dataset.html",
    signatures=("shots", "cameras", r"translation\[0\]"),
    rotation_columns=(RotationColumns("rotation", ROTATION_VECTOR),),
    position_columns="translation",
    time_columns=(TimeField("capture_time", "seconds"),),
    records_key="shots",
    body_columns=(),
    create_image_reader=_create_opensfm_image_reader,
    convention="opencv",
    direction="world_to_camera",
    target_kind="camera",
)

ODM = Source(
    "odm",
    "ODM",
    "https://docs.opendronemap.org/outputs/",
    signatures=("features", r"properties\.rotation\[0\]", r"properties\.translation\[0\]"),
    rotation_columns=(RotationColumns("rotation", ROTATION_VECTOR),),
    position_columns="translation",
    time_columns=(TimeField("capture_time", "seconds"),),
    records_key="features",
    body_columns=(),
    create_image_reader=_create_odm_image_reader,
    convention="opencv",
    direction="world_to_camera_rotation",
    target_kind="camera",
)

OPENMVG = Source(
    "openmvg",
    "openMVG",
    "https://openmvg.readthedocs.io/en/latest/software/SfM/SfM_OutputFormat/",
    signatures=("extrinsics", r"value\.center\[0\]"),
    rotation_columns=(RotationColumns("rotation", ROW_MAJOR),),
    position_columns="center",
    records_key="extrinsics",
    body_columns=(),
    create_image_reader=_create_openmvg_image_reader,
    convention="opencv",
    has_fixed_up_axis=False,
    direction="world_to_camera_rotation",
    target_kind="camera",
)

BOP = Source(
    "bop",
    "BOP",
    "https://github.com/thodan/bop_toolkit/blob/master/docs/bop_datasets_format.md",
    signatures=(r"cam_R_m2c\[0,0\]|scene_id", r"cam_R_m2c\[0,0\]|im_id"),
    rotation_columns=(RotationColumns("cam_R_m2c", ROW_MAJOR), RotationColumns("R", ROW_MAJOR)),
    non_time_columns=("time", "t"),  # the run time of the estimator, and the translation
    body_columns=("scene_id", "obj_id", "instance"),
    has_fixed_up_axis=False,
    meters_per_unit=0.001,
)

BOP_CAMERAS = Source(
    "bop_cameras",
    "BOP's cameras",
    BOP.documentation_url,
    signatures=(r"cam_R_w2c\[0,0\]",),
    rotation_columns=(RotationColumns("cam_R_w2c", ROW_MAJOR),),
    position_columns="cam_t_w2c",
    body_columns=(),
    create_image_reader=_create_bop_image_reader,
    convention="opencv",
    has_fixed_up_axis=False,
    direction="world_to_camera",
    target_kind="camera",
    meters_per_unit=0.001,
)
