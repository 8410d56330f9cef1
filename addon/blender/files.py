"""Open or import untrusted files in place of the current file, without running their scripts."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import addon_utils
import bpy

from ..core.diagnostics import RotationError
from .actions import get_assigned_bindings
from .fcurves import get_all_animated_ids, get_animated_ids, get_drivers
from .unkeyed_values import PropertyValues, read_property_values


class _Importer(NamedTuple):
    operator: str
    options: dict[str, Any]
    required_addon: str = ""


_GLTF_IMPORTER = _Importer("import_scene.gltf", {"disable_bone_shape": True}, "io_scene_gltf2")
_NATIVE_FBX_IMPORTER = _Importer("wm.fbx_import", {})
_IMPORTERS = {
    ".glb": _GLTF_IMPORTER,
    ".gltf": _GLTF_IMPORTER,
    ".fbx": _Importer("import_scene.fbx", {}, "io_scene_fbx"),
    ".bvh": _Importer("import_anim.bvh", {"update_scene_duration": True}, "io_anim_bvh"),
    **dict.fromkeys((".usd", ".usda", ".usdc", ".usdz"), _Importer("wm.usd_import", {})),
    ".obj": _Importer("wm.obj_import", {}),
    ".stl": _Importer("wm.stl_import", {}),
}


def require_addon(name: str) -> None:
    """Enable the bundled add-on `name` for this session. Raise RotationError if it is unavailable."""
    if name and not addon_utils.check(name)[1]:
        addon_utils.enable(name)
        if not addon_utils.check(name)[1]:
            raise RotationError(f"The required add-on {name} is not available in this Blender installation")


def check_background() -> None:
    """Raise RotationError unless Blender is running in background mode."""
    if not bpy.app.background:
        raise RotationError("This operation closes the open file and requires blender --background")


def load_empty_file() -> None:
    check_background()
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)


def _run_importer(path: Path, importer: _Importer, rest_values: PropertyValues) -> set[str]:
    """Import `path` into an empty file, and return the operator's result.

    `rest_values` is filled with the values of the animated properties before their F-curves are evaluated.
    """

    def record_rest_values(*_: object) -> None:
        channels = (
            (data_block, fcurve.data_path, fcurve.array_index)
            for data_block in get_animated_ids()
            for binding in get_assigned_bindings(data_block)
            for fcurve in binding.fcurves
        )
        rest_values.update(
            read_property_values(channel for channel in channels if channel not in rest_values)
        )

    rest_values.clear()
    load_empty_file()
    require_addon(importer.required_addon)
    category, name = importer.operator.split(".")
    operator = getattr(getattr(bpy.ops, category), name)
    bpy.app.handlers.depsgraph_update_pre.append(record_rest_values)
    try:
        result: set[str] = operator(filepath=str(path.absolute()), **importer.options)
        return result
    finally:
        bpy.app.handlers.depsgraph_update_pre.remove(record_rest_values)


def _import_file(path: Path, rest_values: PropertyValues) -> set[str]:
    """Import `path`. If the FBX add-on rejects it, retry with the native importer of Blender 4.5."""
    suffix = path.suffix.lower()
    if suffix.startswith(".usd") and not bpy.app.build_options.usd:  # type: ignore[attr-defined]
        raise RotationError("this Blender was built without USD support. Use a build from blender.org")
    if suffix == ".fbx":
        if "fbx_import" in dir(bpy.ops.wm):
            with suppress(RuntimeError, RotationError):
                if _run_importer(path, _IMPORTERS[suffix], rest_values) == {"FINISHED"}:
                    return {"FINISHED"}
            return _run_importer(path, _NATIVE_FBX_IMPORTER, rest_values)
        with open(path, "rb") as stream:
            if stream.read(5) == b"; FBX":
                raise RotationError("ASCII FBX requires Blender 4.5 or later. Upgrade, or export binary FBX")
    return _run_importer(path, _IMPORTERS[suffix], rest_values)


def _extract_cause(error: RuntimeError) -> str:
    """Return the last line of an operator's `error`, whose message can be a whole traceback."""
    lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith("Location:")]
    return lines[-1].removeprefix("Error: ")


def open_file(path: Path) -> PropertyValues:
    """Open the .blend file `path`, or import a file of another format into an empty scene.

    Returns the rest values of an imported file's animated properties, and an empty mapping for a .blend
    file. Raises RotationError on failure, with a message that the caller must prefix with the file name.
    """
    check_background()
    suffix = path.suffix.lower()
    rest_values = PropertyValues()
    if not path.is_file():
        raise RotationError("expected a file, got a directory" if path.is_dir() else "no such file")
    if suffix != ".blend" and suffix not in _IMPORTERS:
        raise RotationError(
            f'unsupported file extension "{suffix}": expected one of .blend, {", ".join(_IMPORTERS)}'
        )
    try:
        if suffix == ".blend":
            result: Any = bpy.ops.wm.open_mainfile(
                filepath=str(path.absolute()), load_ui=False, use_scripts=False
            )
        else:
            result = _import_file(path, rest_values)
    except RuntimeError as error:
        raise RotationError(f"Blender cannot read the file: {_extract_cause(error)}") from None
    if result != {"FINISHED"}:
        raise RotationError(f"Blender cannot read the file: the operator returned {result}")
    scene = bpy.context.scene
    scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)
    return rest_values


def get_referenced_files() -> list[Path]:
    """Return the paths of the open file and of its libraries, images, texts, caches and other resources."""
    return [Path(name) for name in (bpy.data.filepath, *bpy.utils.blend_paths(absolute=True)) if name]


def find_blocked_drivers() -> list[str]:
    """Return a label for each driver that was not evaluated because script execution is disabled."""
    if not bpy.app.autoexec_fail:
        return []
    return [
        f'"{data_block.name}" {fcurve.data_path}'
        for data_block in get_all_animated_ids()
        for fcurve in get_drivers(data_block)
        if fcurve.driver.type == "SCRIPTED"
        and not (fcurve.driver.is_simple_expression or fcurve.driver.is_valid)
    ]
