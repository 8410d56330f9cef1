"""Camera intrinsics in pixels, and their conversion to and from Blender's camera settings."""

import math
from collections.abc import Iterable
from typing import NamedTuple

PERSPECTIVE = "PERSPECTIVE"
"""The pinhole model with OpenCV's distortion coefficients: k1, k2, p1, p2, k3, k4, k5, k6."""

FISHEYE = "OPENCV_FISHEYE"
"""The equidistant fisheye with OpenCV's coefficients k1 to k4: r = f θ (1 + k1 θ² + ... + k4 θ⁸)."""

EQUIRECTANGULAR = "EQUIRECTANGULAR"
"""A full 360° × 180° panorama. Only the image size is significant."""

UNCALIBRATED = "UNCALIBRATED"
"""A perspective camera whose principal point and distortion are in a file that is missing."""

_PINHOLE_MODELS = (PERSPECTIVE, "FOV", "DIVISION", "SKEWED_PINHOLE")


class Intrinsics(NamedTuple):
    """Camera intrinsics in pixels. The origin is the image's top left corner, and y points down.

    If a file states only a field of view, `height` is 0 and the unit is the image width.
    `model` is one of the constants above or, for any other projection model, its name in the input file.
    `distortion` holds that model's coefficients without trailing zeros. Use `with_model` to set both.
    """

    fx: float
    fy: float
    cx: float
    cy: float
    width: int
    height: int
    model: str = PERSPECTIVE
    distortion: tuple[float, ...] = ()

    @property
    def is_valid(self) -> bool:
        is_finite = all(map(math.isfinite, (*self[:6], *self.distortion)))
        return is_finite and min(self.fx, self.fy, self.width) > 0 <= self.height

    @property
    def is_perspective(self) -> bool:
        """True if `model` reduces to a pinhole projection when all distortion coefficients are zero."""
        return self.model in (*_PINHOLE_MODELS, UNCALIBRATED)

    @property
    def is_distorted(self) -> bool:
        """True if the projection differs from that of an ideal pinhole."""
        return bool(self.distortion) or not self.is_perspective

    def with_model(self, model: str, coefficients: Iterable[float] = ()) -> "Intrinsics":
        """Return a copy that has the projection `model` and the distortion `coefficients`.

        Trailing zero coefficients are removed, and a pinhole model without distortion becomes `PERSPECTIVE`,
        so that equivalent intrinsics compare equal.
        """
        distortion = [float(value) for value in coefficients]
        while distortion and distortion[-1] == 0:
            distortion.pop()
        if model in _PINHOLE_MODELS and not distortion:
            model = PERSPECTIVE
        return self._replace(model=model, distortion=tuple(distortion))

    def get_coefficients(self, count: int) -> tuple[float, ...]:
        """Return `distortion`, padded with zeros to at least `count` values."""
        return self.distortion + (0.0,) * (count - len(self.distortion))


def create_equirectangular_intrinsics(width: int, height: int) -> Intrinsics:
    """Return the intrinsics of an equirectangular panorama of `width` × `height` pixels.

    As in nerfstudio, each focal length is the number of pixels that span 180°.
    """
    return Intrinsics(width / 2, height, width / 2, height / 2, width, height, EQUIRECTANGULAR)


def create_centered_intrinsics(focal_length: float, width: int, height: int) -> Intrinsics:
    """Return pinhole intrinsics with the principal point at the image center. Arguments are in pixels."""
    return Intrinsics(focal_length, focal_length, width / 2, height / 2, width, height)


class ImageFormat(NamedTuple):
    """The render size in pixels. `aspect` is the height of a pixel divided by its width."""

    width: int
    height: int
    aspect: float


class CameraSettings(NamedTuple):
    """The settings of a perspective camera, named as in `bpy.types.Camera`."""

    lens: float
    shift_x: float
    shift_y: float
    sensor_width: float
    sensor_height: float
    sensor_fit: str


def intrinsics_from_settings(settings: CameraSettings, image_format: ImageFormat) -> Intrinsics:
    """Return the pinhole intrinsics of a camera with `settings` that renders `image_format`."""
    width, height, aspect = image_format
    fit = settings.sensor_fit
    is_horizontal_fit = fit == "HORIZONTAL" or (fit == "AUTO" and width >= height * aspect)
    sensor_size = settings.sensor_height if fit == "VERTICAL" else settings.sensor_width
    sensor_pixels = width if is_horizontal_fit else height * aspect  # In pixel widths.
    fx = settings.lens * sensor_pixels / sensor_size
    cx = width / 2 - settings.shift_x * sensor_pixels
    cy = height / 2 + settings.shift_y * sensor_pixels / aspect
    return Intrinsics(fx, fx / aspect, cx, cy, width, height)


def settings_from_intrinsics(intrinsics: Intrinsics, sensor_width: float) -> CameraSettings:
    """Return the settings that reproduce `intrinsics`, given `sensor_width` in millimeters.

    The render must have the image size of `intrinsics`, and a pixel aspect of fx / fy.
    """
    fx, fy, cx, cy, width, height = intrinsics[:6]
    return CameraSettings(
        lens=fx * sensor_width / width,
        shift_x=(width / 2 - cx) / width,
        shift_y=(cy - height / 2) / width * fx / fy,
        sensor_width=sensor_width,
        sensor_height=0,
        sensor_fit="HORIZONTAL",
    )
