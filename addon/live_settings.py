"""The scene settings whose getters, setters or update callbacks call into a feature."""

from bpy.props import BoolProperty, FloatProperty, FloatVectorProperty

from .blender.settings import create_convention_property
from .features.gallery.update import update_gallery_labels
from .features.inspector import fields, overlay
from .features.motion import overlay as motion_overlay


def create_live_properties() -> dict[str, object]:
    """Return the property definitions by name, for `register_settings`."""
    return {
        "convention": create_convention_property(
            options=set(), update=lambda self, context: update_gallery_labels(self.id_data, self.convention)
        ),
        "overlay": BoolProperty(
            name="Show in Viewport",
            description="Draw the axis, the swept arc, and the axes before and after the rotation",
            default=True,
            options=set(),
            update=lambda self, context: overlay.sync_draw_handlers(),
        ),
        "plot": BoolProperty(
            name="Plot in Viewport",
            description="Plot the angular speed of the active object or bone over time, with the findings",
            options=set(),
            update=lambda self, context: motion_overlay.LAYER.sync_with_settings(),
        ),
        "angle": FloatProperty(
            name="Angle",
            description="Rotation angle about the axis. Editing rotates only the active object or bone",
            subtype="ANGLE",
            precision=6,
            step=100,
            options=set(),
            get=fields.get_angle,
            set=fields.set_angle,
        ),
        "axis": FloatVectorProperty(
            name="Axis",
            description="Rotation axis. Editing rotates only the active object or bone",
            subtype="XYZ",
            precision=4,
            step=1,
            options=set(),
            get=fields.get_axis,
            set=fields.set_axis,
        ),
    }
