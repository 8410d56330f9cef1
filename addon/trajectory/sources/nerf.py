"""Radiance fields: transforms.json, nerfstudio's camera paths, and Gaussian splatting's cameras.json."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.diagnostics import RotationError
from ...core.formatting import join_words
from ...core.intrinsics import (
    EQUIRECTANGULAR,
    FISHEYE,
    PERSPECTIVE,
    Intrinsics,
    create_centered_intrinsics,
    create_equirectangular_intrinsics,
)
from ...core.representations import ROW_MAJOR
from ...core.up_estimation import AXIS_VECTORS
from ...output.checksum import SIGNATURE, insert_checksum
from ..dataset import DatasetTrajectory, estimate_view_sphere
from ..model import Trajectory
from .base import Destination, HeaderInfo, ImageInfo, ImageReader, RotationColumns, Source, Writer
from .row_format import build_number_format, format_lines

_COEFFICIENT_KEYS = {PERSPECTIVE: ("k1", "k2", "p1", "p2", "k3"), FISHEYE: ("k1", "k2", "k3", "k4")}
"""The keys of the coefficients that `Intrinsics.distortion` and transforms.json share, for each model."""

_DISTORTION_PARAMS = ("k1", "k2", "k3", "k4", "p1", "p2")
_PERSPECTIVE_MODELS = ("SIMPLE_PINHOLE", "PINHOLE", "SIMPLE_RADIAL", "RADIAL", "OPENCV", "FULL_OPENCV")
_NERFSTUDIO_MODELS = (
    *("ORTHOPHOTO", "OMNIDIRECTIONALSTEREO_L", "OMNIDIRECTIONALSTEREO_R", "VR180_L", "VR180_R", "FISHEYE624"),
    *("OPENCV with an r^8 term", "OPENCV_FISHEYE with tangential terms"),
)
"""Models specific to nerfstudio. Their `Intrinsics.distortion` is in the order of "distortion_params"."""

_NGP_CAMERA_DISTANCE = 4 * 0.33  # in instant-ngp's unit cube, as its own COLMAP script normalizes a scene
_NGP_AABB_SCALE = 16


def _compute_focal_length(keys: Mapping[str, Any], axis: str, size: int) -> float:
    """Return the focal length in pixels along `axis`, "x" or "y", or 0 if `keys` does not state it."""
    if f"fl_{axis}" in keys:
        return float(keys[f"fl_{axis}"])
    angle = float(keys.get(f"camera_angle_{axis}", 0)) or math.radians(float(keys.get(f"{axis}_fov", 0)))
    return size / 2 / math.tan(angle / 2) if angle else 0


def _get_model_name(keys: Mapping[str, Any]) -> str:
    """Return the projection model from nerfstudio's "camera_model" or instant-ngp's flags."""
    if keys.get("latlong"):
        return EQUIRECTANGULAR
    if keys.get("equirectangular"):
        return "instant-ngp equal-area panorama"
    if "ftheta_p0" in keys:
        return "instant-ngp f-theta"
    name = str(keys.get("camera_model", "OPENCV"))
    if keys.get("is_fisheye") or name in ("SIMPLE_RADIAL_FISHEYE", "RADIAL_FISHEYE"):
        return FISHEYE
    if name in _PERSPECTIVE_MODELS:
        return PERSPECTIVE
    # The prefix distinguishes an unknown model from a COLMAP model with that name but other coefficients.
    return name if name in (FISHEYE, EQUIRECTANGULAR, *_NERFSTUDIO_MODELS) else f"camera_model={name}"


def _apply_model(intrinsics: Intrinsics, model: str, keys: Mapping[str, Any]) -> Intrinsics:
    """Return `intrinsics` with `model` and the distortion coefficients in `keys`."""
    values = keys.get("distortion_params") or [keys.get(key, 0) for key in _DISTORTION_PARAMS]
    coefficients = dict(zip(_DISTORTION_PARAMS, map(float, values), strict=False))
    if model == PERSPECTIVE and (keys.get("camera_model") == "FULL_OPENCV" or "k5" in keys):
        rational = (float(keys.get(key, 0)) for key in ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"))
        return intrinsics.with_model(model, rational)
    if model == PERSPECTIVE and coefficients.get("k4"):  # Unlike OpenCV's k4, this one multiplies r^8.
        model = "OPENCV with an r^8 term"
    if model == FISHEYE and (coefficients.get("p1") or coefficients.get("p2")):
        model = "OPENCV_FISHEYE with tangential terms"
    if model in _COEFFICIENT_KEYS:
        values = [coefficients.get(key, 0) for key in _COEFFICIENT_KEYS[model]]
    return intrinsics.with_model(model, map(float, values))


def _parse_nerf_intrinsics(keys: Mapping[str, Any]) -> Intrinsics:
    """Return the camera intrinsics that are specified by `keys`, the entries of a transforms.json frame."""
    model = _get_model_name(keys)
    width, height = (round(float(keys.get(name, 0))) for name in "wh")
    if not (width and height):  # NeRF-synthetic does not store the image size.
        focal_length = _compute_focal_length({"camera_angle_x": keys["camera_angle_x"]}, "x", 1)
        return _apply_model(create_centered_intrinsics(focal_length, 1, 0), model, keys)
    if model == EQUIRECTANGULAR:
        return create_equirectangular_intrinsics(width, height)
    fx, fy = _compute_focal_length(keys, "x", width), _compute_focal_length(keys, "y", height)
    cx, cy = float(keys.get("cx", width / 2)), float(keys.get("cy", height / 2))
    return _apply_model(Intrinsics(fx or fy, fy or fx, cx, cy, width, height), model, keys)


def _create_nerf_image_reader(document: Any) -> ImageReader:
    """Return a reader in which per-frame keys override those of `document`, as in instant-ngp."""
    return lambda frame: ImageInfo(_parse_nerf_intrinsics({**document, **frame}))


def _serialize_intrinsics(intrinsics: Intrinsics) -> dict[str, Any]:
    """Return `intrinsics` under the keys of nerfstudio, instant-ngp and the NeRF-synthetic readers."""
    keys: dict[str, Any] = dict(zip(("fl_x", "fl_y", "cx", "cy", "w", "h"), intrinsics[:6], strict=True))
    if intrinsics.model == PERSPECTIVE:
        keys["camera_angle_x"] = 2 * math.atan(intrinsics.width / 2 / intrinsics.fx)
    if intrinsics.model in _NERFSTUDIO_MODELS:
        return keys | {"distortion_params": intrinsics.get_coefficients(len(_DISTORTION_PARAMS))}
    names = _COEFFICIENT_KEYS.get(intrinsics.model, ())
    if intrinsics.model not in (*_COEFFICIENT_KEYS, EQUIRECTANGULAR) or len(intrinsics.distortion) > len(
        names
    ):
        model = "FULL_OPENCV with k4, k5 or k6" if intrinsics.model == PERSPECTIVE else intrinsics.model
        raise RotationError(
            f"transforms.json cannot represent the camera model {model}. Undistort the images first"
        )
    keys |= zip(names, intrinsics.get_coefficients(len(names)), strict=True)
    if intrinsics.model == PERSPECTIVE and not keys["k3"]:
        del keys["k3"]
    return keys | {FISHEYE: {"is_fisheye": True}, EQUIRECTANGULAR: {"latlong": True}}.get(
        intrinsics.model, {}
    )


def _get_camera_model(cameras: Iterable[Intrinsics]) -> str:
    """Return the value of "camera_model", which nerfstudio reads only at the top level."""
    names = sorted(
        {
            "OPENCV" if intrinsics.model == PERSPECTIVE else intrinsics.model.split()[0]
            for intrinsics in cameras
        }
    )
    if len(names) > 1:
        raise RotationError(f"Expected one camera model for transforms.json, got {join_words(names)}")
    return names[0]


def choose_origin(positions: Array) -> Array:
    """Return an origin near `positions` if they are too far from zero for float32, and otherwise zero."""
    center = positions.mean(axis=0)
    is_far = np.abs(center).max() > max(1000, 10 * np.ptp(positions, axis=0).max())
    origin: Array = center.round() if is_far else np.zeros(3)
    return origin


def _compute_world_keys(poses: Array, origin: Array, applied_transform: Array | None) -> dict[str, Any]:
    """Return instant-ngp's bounding volume keys for `poses`, and the updated "applied_transform"."""
    center, radius = estimate_view_sphere(poses[:, :3, 3], -poses[:, :3, 2])
    scale = _NGP_CAMERA_DISTANCE / radius
    keys = {"aabb_scale": _NGP_AABB_SCALE, "scale": scale, "offset": (0.5 - scale * center).tolist()}
    if applied_transform is not None or origin.any():
        transform = np.eye(3, 4) if applied_transform is None else applied_transform.copy()
        transform[:, 3] -= origin
        keys["applied_transform"] = transform.tolist()
    return keys


def _write_nerf(trajectory: Trajectory, destination: Destination) -> None:
    """Write `trajectory` as transforms.json.

    Intrinsics that vary are written only per frame, because nerfstudio prefers top-level values.
    """
    assert isinstance(trajectory, DatasetTrajectory)
    assert trajectory.names
    assert trajectory.lenses
    keys_by_intrinsics = {
        intrinsics: _serialize_intrinsics(intrinsics) for intrinsics in set(trajectory.lenses)
    }
    poses = trajectory.to_matrices()
    origin = choose_origin(poses[:, :3, 3])
    poses[:, :3, 3] -= origin
    header = {"generator": SIGNATURE, "camera_model": _get_camera_model(keys_by_intrinsics)}
    header |= _compute_world_keys(poses, origin, trajectory.dataset.applied_transform)
    if trajectory.dataset.ply_file_path:
        header["ply_file_path"] = trajectory.dataset.ply_file_path
    if len(keys_by_intrinsics) == 1:
        header |= keys_by_intrinsics.pop(trajectory.lenses[0])
    json_by_intrinsics = {
        intrinsics: json.dumps(keys)[1:-1] + ", " for intrinsics, keys in keys_by_intrinsics.items()
    }
    matrix_format = ", ".join([f"[{build_number_format(4, ', ')}]"] * 4)
    frames = format_lines(
        f'%s\n{{"file_path": %s, %s"transform_matrix": [{matrix_format}]}}',
        ["", *[","] * (len(trajectory) - 1)],
        list(map(json.dumps, trajectory.names)),
        [json_by_intrinsics.get(intrinsics, "") for intrinsics in trajectory.lenses],
        poses.reshape(-1, 16),
    )
    text = "".join([json.dumps(header)[:-1], ', "frames": [', *frames, "\n]}\n"])
    destination.open(destination.path).write(insert_checksum(text))


def _declare_up_axis(source: Source, header: HeaderInfo) -> Source:
    """Return `source` with `default_up` set from the "applied_transform" matrix in `header`.

    nerfstudio assumes that COLMAP's up axis is -Y, so the up axis is the transformed -Y. A transform that
    leaves Y unchanged, such as the translation that the writer applies, declares no axis.
    """
    pattern = r"(?m)^applied_transform\[%d\]\[1\] (-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)$"
    up = [-float(header.search_preamble(pattern % row) or 0) for row in range(3)]
    name = next((name for name, axis in AXIS_VECTORS.items() if np.allclose(axis, up, atol=1e-6)), "")
    return source if name == "-Y" else replace(source, default_up=name)


def _create_camera_path_image_reader(document: Any) -> ImageReader:
    """Return a reader for nerfstudio's camera path `document`, whose "fov" is vertical and in degrees."""

    def read_image_info(record: Mapping[str, Any]) -> ImageInfo:
        width, height = (round(float(document[name])) for name in ("render_width", "render_height"))
        camera_type = str(document.get("camera_type", "perspective")).lower()
        if camera_type == "equirectangular":
            return ImageInfo(create_equirectangular_intrinsics(width, height))
        focal_length = height / 2 / math.tan(math.radians(float(record["fov"])) / 2)
        model = {"perspective": PERSPECTIVE, "fisheye": FISHEYE}.get(camera_type, camera_type)
        return ImageInfo(create_centered_intrinsics(focal_length, width, height).with_model(model))

    return read_image_info


def _apply_camera_path_rate(source: Source, header: HeaderInfo) -> Source:
    """Return `source` with `rate` set to the number of records divided by the "seconds" value in `header`.

    `source` is returned unchanged if `header` has an "fps" value or no duration.
    """
    duration = float(header.search_preamble(r"(?m)^seconds (\d+\.?\d*)$") or 0)
    record_count = float(header.search_preamble(r"(?m)^camera_path (\d+\.?\d*)$") or 0)
    if not duration or header.search_preamble("(?m)^(fps) "):
        return source
    return replace(source, rate=record_count / duration)


def _read_splatting_image_info(camera: Mapping[str, Any]) -> ImageInfo:
    width, height = (round(float(camera[name])) for name in ("width", "height"))
    intrinsics = create_centered_intrinsics(float(camera["fx"]), width, height)
    return ImageInfo(intrinsics._replace(fy=float(camera["fy"])))


NERF = Source(
    "nerf",
    "NeRF",
    "https://docs.nerf.studio/quickstart/data_conventions.html",
    signatures=(r"transform_matrix\[0\]\[0\]",),
    rotation_columns=(RotationColumns("transform_matrix", ROW_MAJOR),),
    non_time_columns=("time",),  # a fraction of a dynamic scene's duration
    records_key="frames",
    body_columns=(),
    create_image_reader=_create_nerf_image_reader,
    configure=_declare_up_axis,
    has_fixed_up_axis=False,
    target_kind="camera",
    writer=Writer(_write_nerf, ("positions", "names", "lenses"), "transforms.json"),
)

NERFSTUDIO = Source(
    "nerfstudio",
    "nerfstudio's camera path",
    "https://docs.nerf.studio/quickstart/viewer_quickstart.html",
    signatures=("camera_path", r"camera_to_world\[.*"),
    configure=_apply_camera_path_rate,
    rotation_columns=(RotationColumns("camera_to_world", ROW_MAJOR),),
    non_time_columns=("render_time",),
    records_key="camera_path",
    body_columns=(),
    create_image_reader=_create_camera_path_image_reader,
    target_kind="camera",
)

GAUSSIAN_SPLATTING = Source(
    "gaussian_splatting",
    "Gaussian splatting",
    "https://github.com/graphdeco-inria/gaussian-splatting",
    signatures=("img_name", "fx", r"rotation\[0\]\[0\]"),
    rotation_columns=(RotationColumns("rotation", ROW_MAJOR),),
    position_columns="position",
    body_columns=(),
    create_image_reader=lambda document: _read_splatting_image_info,
    convention="opencv",
    has_fixed_up_axis=False,
    target_kind="camera",
)
