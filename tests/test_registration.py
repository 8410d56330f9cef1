import bpy
import pytest

import rotation_inspector
from rotation_inspector import registration
from rotation_inspector.blender.settings import RotationInspectorSettings
from rotation_inspector.features.inspector import overlay
from rotation_inspector.features.motion import overlay as speed_plot


def capture_registration_state():
    handlers = {name: getattr(bpy.app.handlers, name) for name in dir(bpy.app.handlers)}
    return (
        dir(bpy.types),
        dir(bpy.ops.rotation_inspector),
        bpy.types.Scene.bl_rna.properties.keys(),
        list(bpy.types.VIEW3D_MT_add._dyn_ui_initialize()),
        {name: list(callbacks) for name, callbacks in handlers.items() if isinstance(callbacks, list)},
        [handle for layer in registration._LAYERS for handle in layer.handles],
    )


def test_unregister_removes_everything_registered(empty_scene):
    before = capture_registration_state()
    for _ in range(2):
        rotation_inspector.register()
        assert capture_registration_state() != before
        empty_scene.rotation_inspector.overlay = True
        rotation_inspector.unregister()
        assert capture_registration_state() == before


def test_settings_annotations_match_properties(enabled):
    types = RotationInspectorSettings.__annotations__
    assert set(types) == set(enabled.bl_rna.properties.keys()) - {"rna_type", "name"}
    for name, expected_type in types.items():
        assert isinstance(getattr(enabled, name), expected_type), name


@pytest.mark.parametrize("layer", [overlay.LAYER, speed_plot.LAYER], ids=lambda layer: layer.setting)
def test_draw_handler_exists_only_while_enabled(layer, enabled):
    for is_enabled in (False, True, False):
        setattr(enabled, layer.setting, is_enabled)
        assert len(layer.handles) == is_enabled


@pytest.mark.parametrize("stored", [None, False, True])
def test_overlay_defaults_to_enabled_unless_stored(stored, enabled, tmp_path):
    if stored is not None:
        enabled.overlay = stored
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"), copy=True)
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
    settings = bpy.context.scene.rotation_inspector
    assert settings.overlay == (stored is not False)
    assert settings.is_property_set("overlay") == (stored is not None)
    assert len(overlay.LAYER.handles) == settings.overlay
