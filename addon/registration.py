"""Registration of the add-on's classes, properties, handlers and command with Blender."""

import atexit
import importlib
import pkgutil
from contextlib import ExitStack

import bpy

from . import features, menus, ui
from .blender import settings
from .features.edit.clipboard import clear_explanation
from .features.gallery import viewport
from .features.inspector import fields, preview
from .features.inspector.panel import redraw_during_playback
from .features.motion import state
from .features.motion.panel import register_list_properties
from .live_settings import create_live_properties
from .ui.drawing import DrawLayer

_MODULES = [
    menus,
    *(
        importlib.import_module(module_info.name)
        for package in (ui, features)
        for module_info in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ),
]

_CLASSES_BY_NAME = {
    name: value
    for module in _MODULES
    for name, value in vars(module).items()
    if name.startswith("ROTATION_INSPECTOR_")
}
CLASSES = sorted(_CLASSES_BY_NAME.values(), key=lambda cls: hasattr(cls, "bl_parent_id"))
"""Every class named ROTATION_INSPECTOR_* in `_MODULES`. A subpanel is registered after its parent."""

_LAYERS = [value for module in _MODULES for value in vars(module).values() if isinstance(value, DrawLayer)]
_MENU_ENTRIES = [entry for module in _MODULES for entry in vars(module).get("MENU_ENTRIES", {}).items()]
"""A module's `MENU_ENTRIES` maps the name of one of Blender's menus to the function that adds to it."""

_cleanup_stack = ExitStack()


@bpy.app.handlers.persistent  # type: ignore[untyped-decorator]
def _on_data_replaced(*_: object) -> None:
    fields.clear_last_edit()
    state.mark_stale()
    for layer in _LAYERS:
        layer.sync_with_settings()


@bpy.app.handlers.persistent  # type: ignore[untyped-decorator]
def _on_file_loaded(*_: object) -> None:
    preview.stop_preview()
    state.clear_findings()
    clear_explanation()
    viewport.load_view_state()


_HANDLERS = (
    *((event, _on_data_replaced) for event in ("load_post", "undo_post", "redo_post")),
    ("load_post", _on_file_loaded),
    ("depsgraph_update_post", state.mark_stale),
    *((event, viewport.sync_views) for event in ("undo_post", "redo_post", "depsgraph_update_post")),
    ("frame_change_post", redraw_during_playback),
)


def _run_command(arguments: list[str]) -> int:
    from .cli import run

    return run(arguments, "blender -c rotation_inspector")


def register() -> None:
    global _cleanup_stack
    unregister()
    with ExitStack() as stack:  # An exception unregisters what was already registered.
        stack.enter_context(settings.register_settings(**create_live_properties()))
        for cls in CLASSES:
            bpy.utils.register_class(cls)
            stack.callback(bpy.utils.unregister_class, cls)
        for name, draw in _MENU_ENTRIES:
            getattr(bpy.types, name).append(draw)
            stack.callback(getattr(bpy.types, name).remove, draw)
        for event, handler in _HANDLERS:
            getattr(bpy.app.handlers, event).append(handler)
            stack.callback(getattr(bpy.app.handlers, event).remove, handler)
        command = bpy.utils.register_cli_command("rotation_inspector", _run_command)
        stack.callback(bpy.utils.unregister_cli_command, command)
        stack.enter_context(register_list_properties())
        for layer in _LAYERS:
            layer.set_enabled(True)  # Scenes are not readable yet. The next load, undo or toggle updates it.
            stack.callback(layer.set_enabled, False)
        stack.callback(preview.stop_preview)
        stack.callback(fields.clear_last_edit)
        stack.callback(clear_explanation)
        stack.callback(viewport.clear_view_state)
        if not bpy.app.binary_path:  # The bpy package crashes or hangs on exit if it still holds callbacks.
            atexit.register(unregister)
            stack.callback(atexit.unregister, unregister)
        _cleanup_stack = stack.pop_all()


def unregister() -> None:
    _cleanup_stack.close()
