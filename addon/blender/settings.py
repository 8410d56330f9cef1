"""The per-scene settings, `Scene.rotation_inspector`, and factories for properties that operators reuse."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, PointerProperty
from mathutils import Vector

from ..core.conventions import CONVENTIONS
from ..core.formatting import SPACES


def create_space_property(**options: Any) -> Any:
    items = [(name, name.title(), text, index) for index, (name, text) in enumerate(SPACES.items())]
    return EnumProperty(
        name="Space", description="Coordinate frame in which the rotation is measured", items=items, **options
    )


def create_convention_property(**options: Any) -> Any:
    items = [
        (name, convention.label, convention.description, index)
        for index, (name, convention) in enumerate(CONVENTIONS.items())
    ]
    description = "Axis convention of the displayed and entered values. Changing it does not rotate objects"
    return EnumProperty(name="Convention", description=description, items=items, **options)


def create_for_fbx_property(**options: Any) -> Any:
    description = (
        "Give the root a 90° X rotation, which Blender's default FBX export writes as zero. "
        "Avoids the −90° rotation in Unity without changing the appearance"
    )
    return BoolProperty(name="For FBX", description=description, **options)


class RotationInspectorSettings(bpy.types.PropertyGroup):
    """The scene settings. The annotations are for mypy, and `register_settings` adds the Blender properties.

    Properties with callbacks must not be declared as annotations: they crash bpy 4.2 at interpreter exit.
    """

    space: str
    convention: str
    together: bool
    apply: bool
    for_fbx: bool
    # These are defined in live_settings.py.
    overlay: bool
    plot: bool
    angle: float
    axis: Vector


def get_settings(context: bpy.types.Context) -> RotationInspectorSettings:
    settings: RotationInspectorSettings = context.scene.rotation_inspector  # type: ignore[union-attr]
    return settings


def _create_core_properties() -> dict[str, object]:
    return {
        "space": create_space_property(options=set()),
        "convention": create_convention_property(options=set()),
        "together": BoolProperty(
            name="As One Body",
            description="Rotate the selection as one rigid body instead of about individual origins",
            options=set(),
        ),
        "apply": BoolProperty(
            name="Apply Rotation",
            description="Also apply the rotation to the geometry, so that the exported rotation is zero",
            default=True,
            options=set(),
        ),
        "for_fbx": create_for_fbx_property(options=set()),
    }


@contextmanager
def register_settings(**extra_properties: object) -> Iterator[None]:
    """Register the settings until the context exits. `extra_properties` are those that depend on the UI."""
    properties = _create_core_properties() | extra_properties
    bpy.utils.register_class(RotationInspectorSettings)
    for name, definition in properties.items():
        setattr(RotationInspectorSettings, name, definition)
    bpy.types.Scene.rotation_inspector = PointerProperty(type=RotationInspectorSettings)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        del bpy.types.Scene.rotation_inspector  # type: ignore[attr-defined]
        for name in properties:
            delattr(RotationInspectorSettings, name)
        bpy.utils.unregister_class(RotationInspectorSettings)


def store_convention(convention: str) -> None:
    """Store `convention` in the current scene's settings, even if the add-on is not enabled."""
    with nullcontext() if hasattr(bpy.types.Scene, "rotation_inspector") else register_settings():
        get_settings(bpy.context).convention = convention
