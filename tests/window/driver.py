"""Drives Blender's real window with simulated events. Steps are generators: each yield waits a redraw."""

import math
import os
import subprocess
import sys
import time
import traceback

import bpy
import numpy as np
from bpy_extras.view3d_utils import location_3d_to_region_2d
from mathutils import Matrix

PREFIX = "ROTATION_INSPECTOR_PT_"
_HEADER_HEIGHT = 28  # pixels from one folded panel to the next
_INSPECTOR_SUBPANELS = ("other_forms", "working")


def get_window():
    return bpy.context.window_manager.windows[0]


def get_area():
    return next(area for area in get_window().screen.areas if area.type == "VIEW_3D")


def get_region(kind):
    return next(region for region in get_area().regions if region.type == kind)


def override_context(kind="WINDOW"):
    return bpy.context.temp_override(window=get_window(), area=get_area(), region=get_region(kind))


def wait_redraws(count=4):
    for _ in range(count):
        yield


def wait_for_animation():
    """Wait for a panel's open or close animation, which lasts 0.3 s regardless of the redraw count."""
    yield from wait_redraws(2)
    end = time.monotonic() + 0.35
    while time.monotonic() < end:
        yield
    yield from wait_redraws(2)


def get_panels():
    """Return the tab's panels by their short names, from the top."""
    panels = [getattr(bpy.types, name) for name in dir(bpy.types) if name.startswith(PREFIX)]
    panels = [panel for panel in panels if getattr(panel, "bl_category", "") == "Rotation"]
    panels.sort(key=lambda panel: getattr(panel, "bl_order", 0))
    return {panel.__name__.removeprefix(PREFIX): panel for panel in panels}


def get_hovered_button(kind):
    """Return the Python command or the property path of the button under the pointer."""
    with override_context(kind):
        if bpy.context.property:
            return "{1}[{2}]".format(*bpy.context.property)
        if bpy.ops.ui.copy_python_command_button.poll():
            bpy.ops.ui.copy_python_command_button()
            return bpy.context.window_manager.clipboard
        if kind == "HUD":  # Blender 5.2 tells an operator's property only to the link to its manual.
            doc_ids = []
            bpy.types.WM_OT_doc_view_manual.execute = lambda op, _: doc_ids.append(op.doc_id) or {"CANCELLED"}
            bpy.ops.wm.doc_view_manual_ui_context()
            return "".join(doc_id.partition(".")[2] + "[-1]" for doc_id in doc_ids)
    return ""


class DRIVER_OT_probe(bpy.types.Operator):
    """Records the hovered button at each F18 event until F19, so that a scan needs only one redraw."""

    bl_idname, bl_label = "driver.probe", "Probe"
    kind: bpy.props.StringProperty()

    def invoke(self, context, event):
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context, event):
        if (event.type, event.value) == ("F18", "RELEASE"):
            ui.probed.append(get_hovered_button(self.kind))
        return {"CANCELLED"} if event.type == "F19" else {"PASS_THROUGH"}


bpy.utils.register_class(DRIVER_OT_probe)


class Driver:
    def __init__(self, output_directory):
        self.output_directory, self.position, self.drawn, self.probed = output_directory, (0, 0), set(), []
        for name, panel in get_panels().items():
            panel.append(self.create_recorder(name))

    def create_recorder(self, name):
        return lambda panel, context: self.drawn.add(name)

    def send_event(self, kind, value, **options):
        get_window().event_simulate(kind, value, x=int(self.position[0]), y=int(self.position[1]), **options)

    def move_pointer(self, x, y):
        self.position = x, y
        self.send_event("MOUSEMOVE", "NOTHING")
        yield from wait_redraws(2)

    def press_key(self, kind, **options):
        self.send_event(kind, "PRESS", **options)
        yield
        self.send_event(kind, "RELEASE", **options)
        yield from wait_redraws()

    def click(self, x, y):
        yield from self.move_pointer(x, y + 1)
        yield from self.move_pointer(x, y)
        yield from self.press_key("LEFTMOUSE")

    def type_text(self, text):
        for character in text:
            self.send_event("A", "PRESS", unicode=character)
        yield from wait_redraws()
        yield from self.press_key("RET")

    def reset_pointer(self):
        """Put the pointer in the viewport, where it highlights nothing."""
        yield from self.move_pointer(
            get_region("WINDOW").x + 300, get_region("WINDOW").y + get_region("WINDOW").height - 200
        )
        yield from wait_redraws()

    def undo(self):
        yield from self.reset_pointer()
        yield from self.press_key("Z", ctrl=True)

    def find_buttons(self, x_fraction=0.45, kind="UI"):
        """Return the middle of each button on a line down a region, by its description, from the top."""
        manager, region = bpy.context.window_manager, get_region(kind)
        clipboard, x, self.probed = manager.clipboard, int(region.x + region.width * x_fraction), []
        heights = range(region.y + region.height - 4, region.y, -4)
        region.tag_redraw()  # Until a redraw, Blender answers with the last button that the pointer left.
        yield from self.move_pointer(x, heights[0])
        with override_context():
            bpy.ops.driver.probe("INVOKE_DEFAULT", kind=kind)
        for y in heights:
            for self.position in ((x + 1, y), (x, y)):  # One move leaves a button, and one enters the next.
                self.send_event("MOUSEMOVE", "NOTHING")
            self.send_event("F18", "RELEASE")
        self.send_event("F19", "RELEASE")
        while len(self.probed) < len(heights):
            yield
        yield
        manager.clipboard, buttons = clipboard, {}
        for text, y in zip(self.probed, heights, strict=True):
            buttons.setdefault(text, (x, y - 8))
        buttons.pop("", None)
        return buttons

    def scroll(self, key):
        """Page the sidebar, with the pointer on its margin."""
        yield from self.move_pointer(
            get_region("UI").x + 14, get_region("UI").y + get_region("UI").height - 14
        )
        yield from self.press_key(key)

    def find_button(self, *words, x_fraction=0.45, kind="UI"):
        """Hover on the first button whose description has all the words, and return its position.

        It looks at `x_fraction` of the region's width, then to either side, then further down the sidebar.
        """
        for key in (None, "PAGE_DOWN", "PAGE_UP") if kind == "UI" else (None,):
            if key:
                yield from self.scroll(key)
            for line in (x_fraction, 0.15, 0.35, 0.6, 0.8):
                for text, position in (yield from self.find_buttons(line, kind)).items():
                    if all(word in text for word in words):
                        yield from self.move_pointer(position[0], position[1] + 1)
                        yield from self.move_pointer(*position)
                        return position
        raise AssertionError(f"No button matches {words}")

    def press_button(self, *words, **options):
        yield from self.find_button(*words, **options)
        yield from self.press_key("LEFTMOUSE")

    def get_open_panels(self):
        self.drawn.clear()
        get_region("UI").tag_redraw()
        yield from wait_redraws(2)
        return set(self.drawn)

    def toggle_panel(self, y):
        """Click on a panel's header, this far below the top of the sidebar."""
        sidebar = get_region("UI")
        for step in (1, 0):
            yield from self.move_pointer(
                sidebar.x + sidebar.width * 0.45, sidebar.y + sidebar.height - y + step
            )
        yield from self.press_key("LEFTMOUSE")
        yield from wait_for_animation()

    def expand_panels(self, *names):
        """Click the headers until only the inspector panel and those in `names` are open."""
        expected = {"reading", *filter(None, names)}
        assert expected <= set(get_panels()), f"{expected} are not all among {list(get_panels())}"
        unfolded = yield from self.get_open_panels()
        if unfolded == expected:
            return
        yield from self.scroll("PAGE_UP")
        top_level_names = [
            name for name, panel in get_panels().items() if not getattr(panel, "bl_parent_id", "")
        ]
        headers = {
            name: _HEADER_HEIGHT * (row + 0.5) + 2 for row, name in enumerate(top_level_names)
        }  # once those above fold
        for name in top_level_names:
            if name in unfolded:
                yield from self.toggle_panel(headers[name])
        for name in reversed(top_level_names):
            if name in expected:
                yield from self.toggle_panel(headers[name])
        actual = yield from self.get_open_panels()
        if (actual ^ expected) & set(_INSPECTOR_SUBPANELS):
            yield from self.toggle_subpanels(actual, expected)
        actual = yield from self.get_open_panels()
        assert actual == expected, f"Unfolded {actual}, not {expected}"

    def toggle_subpanels(self, actual, expected):
        first, second = _INSPECTOR_SUBPANELS
        _, y = yield from self.find_button("convention[")
        depth = get_region("UI").y + get_region("UI").height - y + _HEADER_HEIGHT
        if first in actual:
            yield from self.toggle_panel(depth)
        if (second in actual) != (second in expected):
            yield from self.toggle_panel(depth + _HEADER_HEIGHT - 3)
        if first in expected:
            yield from self.toggle_panel(depth)

    def save_screenshot(self, name, box=None):
        """Capture the X screen, or an (x, y, width, height) of the window. Blender's own capture is black."""
        crop = []
        if box:
            x, y, width, height = map(int, box)
            crop = ["-crop", f"{width}x{height}+{x}+{get_window().height - y - height}", "+repage"]
        subprocess.check_call(
            ["import", "-window", "root", *crop, "-strip", f"{self.output_directory}/{name}.png"]
        )


ui = Driver(sys.argv[-1])


def get_active_object():
    return bpy.context.view_layer.objects.active


def get_settings():
    return bpy.context.scene.rotation_inspector


def get_fcurves(obj):
    """Return the F-curves of `obj`. From Blender 4.4 they are in the action's layers."""
    action = obj.animation_data and obj.animation_data.action
    if not action or hasattr(action, "fcurves"):
        return list(action.fcurves) if action else []
    channelbags = (
        strip.channelbag(obj.animation_data.action_slot) for layer in action.layers for strip in layer.strips
    )
    return [curve for channelbag in channelbags if channelbag for curve in channelbag.fcurves]


def assert_rotation(axis, degrees, target=None):
    actual = np.array((target or get_active_object()).matrix_world.to_3x3())
    assert np.allclose(actual, Matrix.Rotation(math.radians(degrees), 3, axis), atol=1e-5), actual


def take_screenshot(name, sidebar_only=False, height=None):
    """Save a screenshot of the 3D View. Without --screenshots, only redraw it."""
    if not os.environ.get("WINDOW_PICTURES"):
        get_area().tag_redraw()
        yield from ui.reset_pointer()
        return
    system = bpy.context.preferences.system
    if not sidebar_only:
        system.viewport_aa = "8"
    yield from ui.reset_pointer()
    yield from wait_redraws(2 if sidebar_only else 8)
    region = get_region("UI") if sidebar_only else get_area()
    ui.save_screenshot(
        name,
        (
            region.x,
            region.y + region.height - (height or region.height),
            region.width,
            height or region.height,
        ),
    )
    if not sidebar_only:
        system.viewport_aa = "OFF"


def read_pixels(box=None):
    """Return the colors in `box` (x, y, width, height), by default the viewport between its toolbars."""
    yield from ui.reset_pointer()
    view = get_region("WINDOW")
    box = box or (view.x + 70, view.y, view.width - get_region("UI").width - 170, view.height - 110)
    x, y, width, height = map(int, box)
    crop = f"{width}x{height}+{x}+{get_window().height - y - height}"
    data = subprocess.check_output(["import", "-window", "root", "-crop", crop, "-depth", "8", "rgb:-"])
    return np.frombuffer(data, np.uint8).reshape(height, width, 3).astype(int)


def project_to_window(point):
    """Return the window coordinates of a world `point`, which must be clear of the toolbar and sidebar."""
    view = get_region("WINDOW")
    x, y = location_3d_to_region_2d(view, get_area().spaces[0].region_3d, point)
    assert get_region("TOOLS").width < x < view.width - get_region("UI").width
    assert 0 < y < view.height
    return view.x + x, view.y + y


def use_theme(name):
    with override_context():
        if name:
            preset = bpy.utils.preset_find(name, "interface_theme", ext=".xml")
            bpy.ops.script.execute_preset(filepath=preset, menu_idname="USERPREF_MT_interface_theme_presets")
        else:
            bpy.ops.preferences.reset_default_theme()


def open_tab():
    get_area().spaces[0].show_region_ui = True
    yield from wait_redraws(10)
    get_region("UI").active_panel_category = "Rotation"
    get_region("UI").tag_redraw()
    yield from wait_redraws(6)


def set_up_window():
    bpy.context.preferences.view.show_tooltips = False
    bpy.context.preferences.view.smooth_view = 0
    bpy.context.preferences.system.viewport_aa = "OFF"
    bpy.context.preferences.edit.use_keyframe_insert_available = False  # It is on from Blender 5.2.
    yield from ui.reset_pointer()
    yield from ui.press_key("ESC")  # the splash
    yield from open_tab()


def drag_field(field, finish):
    """Drag a field to the right, and end with a key or a button."""
    x, y = yield from ui.find_button(field)
    ui.send_event("LEFTMOUSE", "PRESS")
    for step in range(1, 7):
        yield from ui.move_pointer(x + 8 * step, y)
    final_values = get_settings().angle, *get_settings().axis
    if finish != "LEFTMOUSE":
        yield from ui.press_key(finish)
    ui.send_event("LEFTMOUSE", "RELEASE")
    yield from wait_redraws()
    return final_values


def resize_sidebar(width):
    sidebar = get_region("UI")
    edge, y, start = sidebar.x + 6, sidebar.y + sidebar.height - 120, sidebar.width
    for x in (edge + 1, edge):
        yield from ui.move_pointer(x, y)
    ui.send_event("LEFTMOUSE", "PRESS")
    for x in np.linspace(edge, edge + start - width, 5):
        yield from ui.move_pointer(x, y)
    ui.send_event("LEFTMOUSE", "RELEASE")
    yield from wait_redraws()


def run_steps(*parts):
    """Run the parts, then quit with status 0, or with 1 at the first failure."""
    if names := os.environ.get("WINDOW_PARTS"):
        by_name = {part.__name__: part for part in parts}
        parts = [by_name[name] for name in names.split(",")]

    def iter_steps():
        start = time.monotonic()
        for part in parts:
            print(f"{time.monotonic() - start:4.0f} s {part.__name__}", flush=True)
            yield from part()

    steps = iter_steps()

    def run_next_step():
        try:
            next(steps)
            return 0.01
        except StopIteration:
            status = 0
            print("All steps passed")
        except BaseException:
            status = 1
            traceback.print_exc()
            ui.save_screenshot("failure")
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)

    bpy.app.timers.register(run_next_step, first_interval=1, persistent=True)
