"""Snapshots of all data in the file, and fault injection at random lines of an edit."""

import random
import sys
from pathlib import Path

import bpy

import rotation_inspector
from rotation_inspector.blender import transaction

_PACKAGE_DIRECTORY = str(Path(rotation_inspector.__file__).parent)
_OUTERMOST = transaction._run_outermost_transaction.__code__
_BLENDER_LAYERS = ("blender", "features", "ui")
_IGNORED_COLLECTIONS = {"all_ids", "brushes", "palettes", "screens", "window_managers", "workspaces"}
_IGNORED_PROPERTIES = {
    *("rna_type", "original", "preview", "tag", "session_uid", "id_data", "is_evaluated", "depsgraph"),
    # Views of what is listed elsewhere, and caches.
    *("all_objects", "pixels", "loop_triangles", "loop_triangle_polygons", "internal_links", "bindcode"),
    *("vertex_normals", "polygon_normals", "texspace_location", "texspace_size", "execution_time"),
    *("keying_sets_all", "has_data", "is_runtime_data", "dimensions", "bound_box", "is_valid"),
    "storage_type",
    # Reading these adds layers to a mesh. Its attributes hold all that they show.
    *("uv_layers", "uv_layer_clone", "uv_layer_stencil"),
    # Large, and never modified by the add-on.
    *("tool_settings", "bake", "ffmpeg", "cycles", "eevee", "display", "rotation_inspector"),
    *("sequencer_colorspace_settings", "linear_colorspace_settings"),
    *("handle", "slot_handle", "action_slot_handle"),  # Blender does not reuse slot handles.
}


def _to_plain_value(value):
    if isinstance(value, bpy.types.ID):
        return value.name_full
    if hasattr(value, "keys"):
        return {key: _to_plain_value(value[key]) for key in value.keys()}  # noqa: SIM118
    if isinstance(value, set):
        return sorted(value)
    if hasattr(value, "__len__") and not isinstance(value, str | bytes):
        return [_to_plain_value(item) for item in value]
    return "nan" if value != value else value


def _record_struct(struct, path, state, seen):
    """Record each property of a struct, and of the structs within it. Other data-blocks are only named."""
    key = struct.as_pointer(), struct.bl_rna.identifier
    if key in seen:
        state[path] = seen[key]
        return
    seen[key] = path
    if isinstance(struct, bpy.types.ID | bpy.types.PoseBone):
        state[f"{path} custom"] = {
            name: _to_plain_value(value) for name, value in struct.items() if name not in _IGNORED_PROPERTIES
        }
    for field in struct.bl_rna.properties:
        name = field.identifier
        if (
            field.is_runtime
            or name in _IGNORED_PROPERTIES
            or (name == "users" and isinstance(struct, bpy.types.VectorFont))
        ):
            continue
        value = getattr(struct, name)
        if field.type not in ("POINTER", "COLLECTION"):
            state[f"{path}.{name}"] = _to_plain_value(value)
            continue
        for index, item in enumerate(value if field.type == "COLLECTION" else [value]):
            if item is None or (isinstance(item, bpy.types.ID) and not item.is_embedded_data):
                state[f"{path}.{name}[{index}]"] = _to_plain_value(item)
            else:
                _record_struct(item, f"{path}.{name}[{index}]", state, seen)


def capture_state():
    """Return every property of every data-block, with selection and visibility, keyed by path."""
    layer, state, seen = bpy.context.view_layer, {}, {}
    layer.update()
    for kind in bpy.data.bl_rna.properties:
        if kind.type == "COLLECTION" and kind.identifier not in _IGNORED_COLLECTIONS:
            for block in getattr(bpy.data, kind.identifier):
                _record_struct(block, f"{kind.identifier}[{block.name_full}]", state, seen)
    state["active"] = _to_plain_value(layer.objects.active)
    for obj in layer.objects:
        state[f"{obj.name} selected"], state[f"{obj.name} hidden"] = obj.select_get(), obj.hide_get()
    return state


def find_differences(before, after):
    """Return the paths at which two states differ, each with both values."""
    paths = [path for path in before | after if before.get(path, "absent") != after.get(path, "absent")]
    return {path: (before.get(path, "absent"), after.get(path, "absent")) for path in paths}


def assert_unchanged(before, message=""):
    differences = find_differences(before, capture_state())
    assert not differences, (
        f"{message} {len(differences)} differences, such as {list(differences.items())[:6]}"
    )


class _Interrupter:
    """Counts the lines that the add-on runs, and raises at one of them."""

    def __init__(self, stop=None, error=KeyboardInterrupt):
        self.stop = stop
        self.error = error
        self.lines = []
        self.raised_at = None
        self.was_caught = False  # by Blender, if it came in a poll or a handler
        self.commit = None  # the number of lines that had run when the commit began

    def trace(self, frame, event, argument):
        if not frame.f_code.co_filename.startswith(_PACKAGE_DIRECTORY):
            return None
        if event == "return" and frame.f_code is _OUTERMOST and not self.raised_at:
            if self.commit is None and frame.f_locals["keep_changes"]:
                self.commit = len(self.lines)
        elif event == "line":
            if frame.f_code is _OUTERMOST and self.commit is None:
                journal = frame.f_locals.get("journal")
                self.commit = len(self.lines) if journal and journal.is_committed else None
            self.lines.append((frame.f_code.co_filename, frame.f_lineno))
            if len(self.lines) - 1 == self.stop:
                self.raised_at = self.lines[-1]
                raise self.error("interrupted")
        return self.trace

    def run(self, edit):
        sys.settrace(self.trace)
        try:
            edit()
            self.was_caught = True
        except (self.error, RuntimeError):  # An operator's exception reaches a script as a RuntimeError.
            if not self.raised_at:
                raise
        finally:
            sys.settrace(None)


def assert_atomic(build, points=25, seed=0):
    """Interrupt an edit at random lines of the add-on, and compare the whole file each time.

    `build()` fills an empty scene, and returns the edit as a function. An interrupt before the commit must
    roll the edit back, and one during the commit must leave it complete.
    """

    def reset_scene():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        return build(), capture_state()

    reset_scene()[0]()  # It fills the add-on's caches, so that later runs take the same lines.
    edit, before = reset_scene()
    uninterrupted = _Interrupter()
    uninterrupted.run(edit)
    expected = capture_state()
    assert find_differences(before, expected), "The edit changes nothing"

    visits = {}  # Each line of source is as likely as any other, however often it runs.
    for index, line in enumerate(uninterrupted.lines):
        visits.setdefault(line, []).append(index)
    editing_lines = [
        line for line in visits if Path(line[0]).relative_to(_PACKAGE_DIRECTORY).parts[0] in _BLENDER_LAYERS
    ]
    assert editing_lines, "The edit runs no line that accesses Blender data"
    rng = random.Random(seed)
    stop_indices = sorted(
        rng.choice(visits[line]) for line in rng.sample(editing_lines, min(points, len(editing_lines)))
    )

    edit, before = reset_scene()
    for stop in stop_indices:
        attempt = _Interrupter(stop, rng.choice([KeyboardInterrupt, MemoryError]))
        attempt.run(edit)
        message = f"Interrupted at {attempt.raised_at}:"
        continued = attempt.was_caught and find_differences(before, capture_state())
        if attempt.raised_at is None or attempt.commit is not None or continued:
            assert_unchanged(expected, message)
            edit, before = reset_scene()
        else:
            assert_unchanged(before, message)
    edit()
    assert_unchanged(expected, "Run again after the interrupts:")
