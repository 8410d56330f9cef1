"""The operators that act on an existing gallery, except for playback."""

from bpy.types import Collection, Context, Object, UILayout

from ...blender import transaction
from ...blender.custom_properties import is_cell
from ...blender.roles import find_cell, get_role
from ...blender.settings import create_convention_property, get_settings
from ...core.diagnostics import RotationError, create_info
from ...core.formatting import format_name_list
from ...ui.base import ObjectModeOperator
from .camera import add_camera
from .members import find_gallery, get_galleries, get_members, is_model_gallery
from .update import update_gallery_labels
from .viewport import filter_in_view_layer, is_zoomed_in, leave_gallery, select_only, show_cell, show_gallery


def get_active_gallery(context: Context) -> Collection | None:
    """Return the gallery of the active object, or else the newest gallery, or None."""
    gallery = find_gallery(context.scene, context.view_layer.objects.active)
    return gallery or next(reversed(get_galleries(context.scene)), None)


def get_active_cell(context: Context) -> Object | None:
    """Return the gallery cell that is or contains the active object, or None."""
    active = context.view_layer.objects.active
    cell = find_cell(active) or active
    return cell if cell and is_cell(cell) and find_gallery(context.scene, cell) else None


def find_model_gallery(context: Context) -> Collection | None:
    """Return the model gallery of the active cell, or else the newest model gallery, or None."""
    gallery = find_gallery(context.scene, find_cell(context.view_layer.objects.active))
    return gallery or next(filter(is_model_gallery, reversed(get_galleries(context.scene))), None)


def _is_close_up_active(context: Context) -> bool:
    gallery = get_active_gallery(context)
    return bool(gallery and is_zoomed_in(context, gallery))


def draw_close_up_button(layout: UILayout, context: Context) -> None:
    """Draw the Close Up toggle button in `layout`."""
    layout.operator("rotation_inspector_ui.close_up", icon="ZOOM_IN", depress=_is_close_up_active(context))


def zoom_to_active_cell(context: Context) -> None:
    """Frame the active cell, if any, unless the view is already zoomed in."""
    gallery = get_active_gallery(context)
    cell = get_active_cell(context)
    if gallery and cell and not is_zoomed_in(context, gallery):
        show_cell(context, gallery, cell)


class GalleryOperator(ObjectModeOperator):
    """The base class of operators that act on the active gallery."""

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and cls.check_poll_condition(
            get_active_gallery(context), "Add a gallery first"
        )

    def get_gallery(self, context: Context) -> Collection:
        if not (gallery := get_active_gallery(context)):
            raise RotationError("The scene has no gallery")
        return gallery


class ROTATION_INSPECTOR_OT_remove_gallery(GalleryOperator):
    bl_idname = "rotation_inspector.remove_gallery"
    bl_label = "Remove Gallery"
    bl_description = (
        "Remove the active object's gallery, or else the newest, and restore the view. "
        "Objects that you added or edited are kept"
    )

    def run(self, context: Context) -> None:
        gallery = self.get_gallery(context)
        message = f'Removed "{gallery.name}"'
        members = [obj for obj in get_members(gallery) if get_role(obj) not in ("copy", "bones")]
        removed_objects = set(leave_gallery(context, gallery))
        if retained_names := [obj.name for obj in members if obj not in removed_objects]:
            message += f". Kept objects that are edited or in use: {format_name_list(retained_names)}"
        self.report_diagnostics([create_info(message)])


class ROTATION_INSPECTOR_UI_OT_cancel_copies(ObjectModeOperator):
    bl_idname = "rotation_inspector_ui.cancel_copies"
    bl_label = "Cancel"
    bl_description = "Remove the 24 copies and return to the unchanged model"
    bl_options = {"UNDO", "INTERNAL"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and cls.check_poll_condition(
            find_model_gallery(context), "The scene has no copies of a model"
        )

    def run(self, context: Context) -> None:
        if gallery := find_model_gallery(context):
            leave_gallery(context, gallery)


class ROTATION_INSPECTOR_UI_OT_gallery_camera(GalleryOperator):
    bl_idname = "rotation_inspector_ui.gallery_camera"
    bl_label = "Add Camera"
    bl_description = "Add a camera, a light and a backdrop, so that F12 renders the gallery"

    def run(self, context: Context) -> None:
        add_camera(context.scene, self.get_gallery(context))
        self.report({"INFO"}, "Press F12 to render the gallery. Remove restores the previous scene camera")


class ROTATION_INSPECTOR_UI_OT_show_gallery(GalleryOperator):
    bl_idname = "rotation_inspector_ui.show_gallery"
    bl_label = "Show Gallery"
    bl_description = "Frame the gallery in the 3D View"
    bl_options = {"UNDO", "INTERNAL"}

    def run(self, context: Context) -> None:
        show_gallery(context, self.get_gallery(context))


class ROTATION_INSPECTOR_UI_OT_close_up(GalleryOperator):
    bl_idname = "rotation_inspector_ui.close_up"
    bl_label = "Close Up"
    bl_description = "Toggle between framing the active orientation and the whole gallery"
    bl_options = {"INTERNAL"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        can_toggle = get_active_cell(context) or _is_close_up_active(context)
        return super().poll(context) and cls.check_poll_condition(
            can_toggle, "Select one of the 24 orientations first"
        )

    def run(self, context: Context) -> None:
        cell = get_active_cell(context)
        if cell and not _is_close_up_active(context):
            show_cell(context, self.get_gallery(context), cell)
        else:
            show_gallery(context, self.get_gallery(context))


class ROTATION_INSPECTOR_UI_OT_select_handle(GalleryOperator):
    bl_idname = "rotation_inspector_ui.select_handle"
    bl_label = "Move Gallery"
    bl_description = "Select the gallery's parent Empty. Then press G to move the gallery"
    bl_options = {"UNDO", "INTERNAL"}

    def run(self, context: Context) -> None:
        gallery = self.get_gallery(context)
        handles = filter_in_view_layer(context, get_members(gallery, "handle"))
        if not handles:
            raise RotationError(
                f'"{gallery.name}" has no handle in the view layer. Select its objects in the Outliner'
            )
        handles[0].hide_set(False)
        select_only(context, handles)
        self.report({"INFO"}, "Press G in the viewport to move the gallery")


class ROTATION_INSPECTOR_UI_OT_use_convention(ObjectModeOperator):
    bl_idname = "rotation_inspector_ui.use_convention"
    bl_label = "Use Convention"
    bl_description = (
        "Switch the displayed values and labels between Blender's Z-up convention and the classic table's "
        "Y-up convention. No object is rotated"
    )
    bl_options = {"UNDO", "INTERNAL"}

    convention: create_convention_property(options={"SKIP_SAVE"})

    def run(self, context: Context) -> None:
        transaction.set_properties(get_settings(context), convention=self.convention)
        update_gallery_labels(context.scene, self.convention)
