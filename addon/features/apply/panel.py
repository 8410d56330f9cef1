"""The A Sideways Model panel, and the buttons that it shares with other panels and menus."""

from bpy.types import Context, UILayout

from ...blender.roles import find_cell
from ...blender.settings import get_settings
from ...ui.base import CollapsedPanel
from ...ui.widgets import is_narrow
from ..gallery.operators import draw_close_up_button, find_model_gallery


def _add_for_fbx_row(layout: UILayout, context: Context, is_active: bool = True) -> UILayout:
    """Draw the For FBX checkbox, and return the empty row that precedes it."""
    container = layout.column() if is_narrow(context) else layout.split(factor=0.62)
    leading_row = container.row()
    checkbox_row = container.row()
    checkbox_row.active = is_active
    checkbox_row.prop(get_settings(context), "for_fbx")
    return leading_row


def draw_apply_button(layout: UILayout, context: Context) -> None:
    """Draw the Apply Rotation button and the For FBX checkbox."""
    _add_for_fbx_row(layout, context).operator("rotation_inspector.apply_rotation")


def _draw_add_gallery_button(layout: UILayout, with_icon: bool) -> None:
    """Draw the button that adds a gallery of the selected model."""
    button = layout.operator(
        "rotation_inspector.add_gallery", text="Add 24 of My Model", icon="MONKEY" if with_icon else "NONE"
    )
    button.use_model = True
    button.axes = False  # The axis arrows would occlude a thin model.


def draw_adopt_orientation(layout: UILayout, context: Context, with_icon: bool = True) -> None:
    """Draw the Turn Original Like This button, with its options taken from the scene settings."""
    settings = get_settings(context)
    button = layout.operator(
        "rotation_inspector.adopt_orientation", icon="LOOP_BACK" if with_icon else "NONE"
    )
    button.apply = settings.apply
    button.for_fbx = settings.for_fbx
    button.remove_gallery = True


class ROTATION_INSPECTOR_PT_apply(CollapsedPanel):
    bl_label = "A Sideways Model"

    def draw(self, context: Context) -> None:
        layout = self.layout
        settings = get_settings(context)
        is_compact = is_narrow(context)

        gallery_row = layout.column(align=True) if is_compact else layout.split(factor=0.74, align=True)
        _draw_add_gallery_button(gallery_row, with_icon=not is_compact)
        gallery_row.operator("rotation_inspector_ui.cancel_copies")

        selection_row = layout.row()
        selection_row.active = bool(find_model_gallery(context))
        if find_cell(context.active_object):
            if not is_compact:
                selection_row.label(text="Copy selected", icon="CHECKMARK")
            draw_close_up_button(selection_row, context)
        else:
            prompt = "Select a copy" if is_compact else "Select the correct copy"
            selection_row.label(text=prompt, icon="RESTRICT_SELECT_OFF")

        draw_adopt_orientation(layout, context, with_icon=not is_compact)
        _add_for_fbx_row(layout, context, is_active=settings.apply).prop(settings, "apply")
        if context.mode == "EDIT_MESH":
            layout.operator("rotation_inspector.align_to_selection")
        else:
            layout.operator("rotation_inspector.align_to_geometry")
