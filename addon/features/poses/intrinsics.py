"""Applying imported intrinsics to a camera and the render settings, and reading those settings for export."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import bpy
import numpy as np
from bpy.types import Camera, FCurve, Object

from ...blender import transaction
from ...blender.fcurves import (
    KeyframeArrays,
    get_drivers,
    get_fcurves,
    get_playing_fcurves,
    is_locked,
    read_keyframe_points,
)
from ...blender.keyframe_edits import fork_action, save_keyframes
from ...blender.preconditions import check_editable
from ...blender.targets import Target
from ...blender.unkeyed_values import preserve_unkeyed_values
from ...core.arrays import Array
from ...core.diagnostics import (
    Diagnostic,
    RotationError,
    create_error,
    create_info,
    create_warning,
    suggest_options,
)
from ...core.intrinsics import (
    EQUIRECTANGULAR,
    FISHEYE,
    CameraSettings,
    ImageFormat,
    Intrinsics,
    settings_from_intrinsics,
)

_DEFAULT_SENSOR_WIDTH = 36  # millimeters
_MIN_IMAGE_SIZE = 4  # pixels
_MAX_IMAGE_SIZE = 65536
_MAX_PIXEL_ASPECT = 200
_FACTORY_RESOLUTION = {
    "resolution_x": 1920,
    "resolution_y": 1080,
    "resolution_percentage": 100,
    "pixel_aspect_x": 1.0,
    "pixel_aspect_y": 1.0,
}
_FACTORY_CAMERA_LOCATION = (7.3589, -6.9258, 4.9583)
_FACTORY_CAMERA_EULER = (1.1093, 0.0, 0.8149)
_FACTORY_FOCAL_LENGTH = 50
_FULL_PANORAMA = {
    "longitude_min": -math.pi,
    "longitude_max": math.pi,
    "latitude_min": -math.pi / 2,
    "latitude_max": math.pi / 2,
}
_PANORAMA_TYPES = {FISHEYE: "FISHEYE_LENS_POLYNOMIAL", EQUIRECTANGULAR: "EQUIRECTANGULAR"}
_SKIP_LENS_SUGGESTION = suggest_options("To import only the poses", lens=False)

OVERWRITE_SCENE_SUGGESTION = suggest_options("To replace them", overwrite_scene=True)


def get_camera_data(target: Target) -> Camera | None:
    """Return the camera data of `target`, or None if it is not a camera object."""
    return target.data if isinstance(target, Object) and isinstance(target.data, Camera) else None


def read_image_format() -> ImageFormat:
    """Return the scene's render size. Raises `RotationError` for a cropped or stereoscopic render."""
    render = bpy.context.scene.render
    if render.use_border and render.use_crop_to_border:
        raise RotationError("Crop to Render Region shifts the principal point. Disable it in Output")
    if render.use_multiview:
        raise RotationError("Stereoscopy renders several images per pose. Disable it in Output")
    width, height = (
        size * render.resolution_percentage // 100 for size in (render.resolution_x, render.resolution_y)
    )
    return ImageFormat(width, height, render.pixel_aspect_y / render.pixel_aspect_x)


def read_camera_settings(camera: Camera) -> CameraSettings:
    return CameraSettings(
        camera.lens,
        camera.shift_x,
        camera.shift_y,
        camera.sensor_width,
        camera.sensor_height,
        camera.sensor_fit,
    )


def _get_resolution_settings(intrinsics: Intrinsics) -> dict[str, float]:
    """Return the render settings that give an image of `intrinsics`'s size and pixel aspect."""
    aspect = 1 if intrinsics.model == EQUIRECTANGULAR else intrinsics.fx / intrinsics.fy
    return {
        "resolution_x": intrinsics.width,
        "resolution_y": intrinsics.height,
        "resolution_percentage": 100,
        "pixel_aspect_x": min(max(1, 1 / aspect), _MAX_PIXEL_ASPECT),
        "pixel_aspect_y": min(max(1, aspect), _MAX_PIXEL_ASPECT),
    }


def _has_render_settings(settings: dict[str, float]) -> bool:
    render = bpy.context.scene.render
    return all(math.isclose(getattr(render, name), value, rel_tol=1e-6) for name, value in settings.items())


def _is_factory_camera(obj: Object) -> bool:
    """Return True if `obj` is the camera of Blender's factory startup file, with its view unchanged."""
    camera = obj.data
    return (
        isinstance(camera, Camera)
        and (camera.type, camera.lens, camera.shift_x, camera.shift_y)
        == ("PERSP", _FACTORY_FOCAL_LENGTH, 0, 0)
        and not (obj.parent or obj.constraints or obj.animation_data or camera.animation_data)
        and np.allclose(obj.location[:], _FACTORY_CAMERA_LOCATION, rtol=0, atol=1e-3)
        and np.allclose(obj.rotation_euler[:], _FACTORY_CAMERA_EULER, rtol=0, atol=1e-3)
    )


def _update_scene(obj: Object, intrinsics: Intrinsics, overwrite: bool) -> list[Diagnostic]:
    """Set the render resolution from `intrinsics`, and make `obj` the scene camera.

    Unless `overwrite` is True, a setting that the user has changed from its factory value is preserved.
    Return a diagnostic that lists the preserved settings, if any.
    """
    scene = bpy.context.scene
    preserved_settings = []
    resolution = _get_resolution_settings(intrinsics)
    if intrinsics.height and not _has_render_settings(resolution):
        if not (overwrite or _has_render_settings(_FACTORY_RESOLUTION)):
            preserved_settings.append(
                f"render resolution (the file's is {intrinsics.width} × {intrinsics.height})"
            )
        elif (
            min(intrinsics.width, intrinsics.height) < _MIN_IMAGE_SIZE
            or max(intrinsics.width, intrinsics.height) > _MAX_IMAGE_SIZE
        ):
            raise create_error(
                f"Expected an image of {_MIN_IMAGE_SIZE} to {_MAX_IMAGE_SIZE:,} pixels per side, "
                f"got {intrinsics.width} × {intrinsics.height}",
                _SKIP_LENS_SUGGESTION,
            )
        else:
            transaction.set_properties(scene.render, **resolution)
    if overwrite or scene.camera in (None, obj) or _is_factory_camera(scene.camera):
        transaction.set_properties(scene, camera=obj)
    else:
        preserved_settings.append(f'camera "{scene.camera.name}"')
    if not preserved_settings:
        return []
    return [create_info(f"Kept the scene's {' and '.join(preserved_settings)}", OVERWRITE_SCENE_SUGGESTION)]


def _get_projection_model(distinct_intrinsics: Collection[Intrinsics]) -> str | None:
    """Return the non-perspective model shared by `distinct_intrinsics`, or None if they are perspective."""
    models = {None if intrinsics.is_perspective else intrinsics.model for intrinsics in distinct_intrinsics}
    if len(models) > 1:
        names = " and ".join(sorted(model or "perspective" for model in models))
        raise create_error(
            f"Expected one projection model for all images, got {names}", _SKIP_LENS_SUGGESTION
        )
    model = models.pop()
    if model and model not in _PANORAMA_TYPES:
        raise create_error(f"Blender has no camera for the projection model {model}", _SKIP_LENS_SUGGESTION)
    return model


def _fit_fisheye_polynomial(intrinsics: Intrinsics, sensor_width: float) -> tuple[Array, float]:
    """Return Blender's coefficients k1 to k4 for a fisheye `intrinsics`, and their largest error in pixels.

    OpenCV maps the angle from the optical axis to a radius. Blender maps the radius on the sensor, in
    millimeters, to the negated angle, so the fit inverts the polynomial over the image's extent.
    """
    height = intrinsics.height or intrinsics.width
    max_radius = math.hypot(
        max(intrinsics.cx, intrinsics.width - intrinsics.cx) / intrinsics.fx,
        max(intrinsics.cy, height - intrinsics.cy) / intrinsics.fy,
    )
    angles: Array = np.linspace(0, min(math.pi, 2 * max_radius), 1024)
    radii = angles * np.polynomial.polynomial.polyval(angles**2, (1, *intrinsics.get_coefficients(4)))
    is_valid = np.logical_and.accumulate((np.diff(radii, prepend=-1) > 0) & (radii <= max_radius))
    angles, radii = angles[is_valid], radii[is_valid]
    powers = np.arange(1, 5)
    basis = radii[:, np.newaxis] ** powers
    coefficients = np.linalg.lstsq(basis, angles, rcond=None)[0]
    error = float(np.abs(basis @ coefficients - angles).max()) * intrinsics.fx
    return -coefficients / (intrinsics.fx * sensor_width / intrinsics.width) ** powers, error


def _get_lens_settings(intrinsics: Intrinsics, sensor_width: float) -> dict[str, float]:
    """Return the camera properties that can differ between frames."""
    camera_settings = settings_from_intrinsics(intrinsics, sensor_width)
    settings = {
        "lens": camera_settings.lens,
        "shift_x": camera_settings.shift_x,
        "shift_y": camera_settings.shift_y,
    }
    if intrinsics.model == EQUIRECTANGULAR:
        return settings | {"shift_x": 0, "shift_y": 0}
    if intrinsics.model == FISHEYE:
        coefficients = (0, *_fit_fisheye_polynomial(intrinsics, sensor_width)[0])
        settings |= {f"fisheye_polynomial_k{index}": value for index, value in enumerate(coefficients)}
        if intrinsics.height:  # A panoramic camera's shift is a fraction of each side, not of the width.
            settings["shift_y"] = intrinsics.cy / intrinsics.height - 0.5
    return settings


def _get_projection_settings(model: str | None, sensor_width: float) -> dict[str, Any]:
    """Return the camera properties that are the same on every frame."""
    settings = {
        "type": "PANO" if model else "PERSP",
        "sensor_fit": "HORIZONTAL",
        "sensor_width": sensor_width,
    }
    if not model:
        return settings
    field_of_view = _FULL_PANORAMA if model == EQUIRECTANGULAR else {"fisheye_fov": 2 * math.pi}
    return {**settings, "panorama_type": _PANORAMA_TYPES[model], **field_of_view}


def _make_camera_single_user(obj: Object) -> Camera:
    """Assign a copy of `obj.data` to `obj` if another object uses it, and return the camera data."""
    camera = obj.data
    assert isinstance(camera, Camera)
    if any(other.data == camera and other != obj for other in bpy.data.objects):
        camera = camera.copy()
        camera.use_fake_user = False
        transaction.set_properties(obj, data=camera)
    return camera


def _write_camera_property(camera: Camera, name: str, frames: Array, values: Array) -> None:
    """Set the property `name`, and key `values` on `frames` if they vary or the property is animated."""
    transaction.set_properties(camera, **{name: float(values[0])})
    if np.ptp(values) or any(fcurve.data_path == name for fcurve in get_playing_fcurves(camera)):
        save_keyframes(camera, [name])
        camera.keyframe_insert(name, frame=frames[0])
        for fcurve in get_fcurves(camera):
            if fcurve.data_path == name:
                KeyframeArrays.create_linear(frames, values).write(fcurve)
                fcurve.update()


def _write_intrinsics(
    obj: Object, frames: Array, frame_intrinsics: Sequence[Intrinsics], model: str | None
) -> list[Diagnostic]:
    """Write `frame_intrinsics` to `obj`'s camera data, keyed on `frames` if needed, and return diagnostics.

    Shared camera data is copied first, and the previous lens keyframes are retained in another action.
    """
    distinct_intrinsics = dict.fromkeys(frame_intrinsics)
    # Blender's shortest focal length is 1 mm.
    sensor_width = max(
        _DEFAULT_SENSOR_WIDTH, *(intrinsics.width / intrinsics.fx for intrinsics in distinct_intrinsics)
    )
    projection = _get_projection_settings(model, sensor_width)
    settings = {
        intrinsics: _get_lens_settings(intrinsics, sensor_width) for intrinsics in distinct_intrinsics
    }
    data_paths = {*projection, *settings[frame_intrinsics[0]]}
    if reason := check_editable(obj.data, f'The camera data of "{obj.name}"'):
        raise create_error(reason, _SKIP_LENS_SUGGESTION)
    for fcurve in (*get_drivers(obj.data), *filter(is_locked, get_fcurves(obj.data))):
        if fcurve.data_path in data_paths:
            raise create_error(
                f'The property "{fcurve.data_path}" of "{obj.name}" is driven or locked',
                _SKIP_LENS_SUGGESTION,
            )
    camera = _make_camera_single_user(obj)
    previous_action = fork_action(camera, lambda fcurve: fcurve.data_path in data_paths)
    with preserve_unkeyed_values() as unkeyed_values:
        transaction.set_properties(camera, **projection)
        for name in settings[frame_intrinsics[0]]:
            _write_camera_property(
                camera,
                name,
                frames,
                np.array([settings[intrinsics][name] for intrinsics in frame_intrinsics]),
            )
        for data_path in data_paths:
            unkeyed_values.pop((camera, data_path, 0), None)
    diagnostics = []
    if previous_action:
        diagnostics.append(
            create_info(f'The previous lens keyframes are in the action "{previous_action.name}"')
        )
    if model == FISHEYE:
        error = max(
            _fit_fisheye_polynomial(intrinsics, sensor_width)[1] for intrinsics in distinct_intrinsics
        )
        diagnostics.append(
            create_info(f"Blender's polynomial fisheye matches the lens within {error:.1f} px")
        )
    elif not model and any(intrinsics.is_distorted for intrinsics in distinct_intrinsics):
        diagnostics.append(
            create_info("Lens distortion is ignored, since Blender's perspective camera does not model it")
        )
    return diagnostics


def remove_imported_lens_keyframes(obj: Object) -> None:
    """Unassign the lens F-curves that were keyed on the frames of `obj`'s imported rotation keyframes."""
    rotation_fcurves = [fcurve for fcurve in get_fcurves(obj) if fcurve.data_path.startswith("rotation_")]
    if not rotation_fcurves or check_editable(obj) or check_editable(obj.data):
        return
    frames = read_keyframe_points(rotation_fcurves[0])[:, 0]

    def is_imported(fcurve: FCurve) -> bool:
        is_lens = fcurve.data_path.startswith(("lens", "shift_", "fisheye_polynomial_"))
        return is_lens and np.array_equal(read_keyframe_points(fcurve)[:, 0], frames)

    if any(map(is_imported, get_fcurves(obj.data))):
        fork_action(_make_camera_single_user(obj), is_imported)


def _has_different_aspect(intrinsics: Intrinsics, reference: Intrinsics) -> bool:
    """Return True if the image or pixel aspect ratio of `intrinsics` differs from that of `reference`.

    A difference that displaces the rendered image by about one pixel or less is ignored.
    """
    if not (intrinsics.height and reference.height):
        return False
    height_error = abs(intrinsics.height - intrinsics.width * reference.height / reference.width)
    relative_pixel_aspect = intrinsics.fx / intrinsics.fy / (reference.fx / reference.fy)
    return height_error > 1.5 or abs(relative_pixel_aspect - 1) * intrinsics.height / 2 > 1


def _select_reference_intrinsics(frame_intrinsics: Sequence[Intrinsics]) -> Intrinsics:
    """Return the intrinsics with the median pixel aspect among those with the most common image size."""
    size_counts = Counter((intrinsics.width, intrinsics.height) for intrinsics in frame_intrinsics)
    size = size_counts.most_common(1)[0][0]
    candidates = [
        intrinsics for intrinsics in frame_intrinsics if (intrinsics.width, intrinsics.height) == size
    ]
    candidates.sort(key=lambda intrinsics: intrinsics.fx / intrinsics.fy)
    return candidates[len(candidates) // 2]


def apply_intrinsics(
    obj: Object, frames: Array, frame_intrinsics: Sequence[Intrinsics], overwrite_scene: bool
) -> list[Diagnostic]:
    """Apply `frame_intrinsics[i]` to the camera `obj` on `frames[i]`, and return diagnostics.

    The render resolution and the scene camera are replaced only if they have their factory values, or if
    `overwrite_scene` is True.
    """
    counts = Counter(frame_intrinsics)
    model = _get_projection_model(counts)
    reference = _select_reference_intrinsics(frame_intrinsics)
    diagnostics = _write_intrinsics(obj, frames, frame_intrinsics, model)
    diagnostics += _update_scene(obj, reference, overwrite_scene)
    if model and bpy.context.scene.render.engine != "CYCLES":
        diagnostics.append(create_warning(f"The camera is panoramic ({model}). Render it with Cycles"))
    if not reference.height:
        diagnostics.append(create_info("The file has no image size, so the render resolution is unchanged"))
    mismatch_count = sum(
        count for intrinsics, count in counts.items() if _has_different_aspect(intrinsics, reference)
    )
    if mismatch_count:
        diagnostics.append(
            create_warning(
                f"A scene has one aspect ratio, so {mismatch_count} of the {len(frame_intrinsics)} images "
                "will not align with the render"
            )
        )
    return diagnostics
