"""The camera, light and backdrop that render a gallery."""

import bpy
from bpy.types import Collection, Object, Scene
from mathutils import Vector

from ...blender import transaction
from ...blender.custom_properties import GALLERY_ROLE_KEY, PREVIOUS_CAMERA_KEY
from ...blender.depsgraph import update_view_layer
from ...blender.ownership import find_referenced, has_ownership_list, register_existing, register_owned
from .board import parent_to_handle, require_gallery_corners
from .builder import add_child_collection
from .layout import GalleryKind, get_grid_axes, get_viewer_direction
from .members import get_gallery_kind, get_member_blocks, get_members
from .meshes import create_backdrop_mesh
from .references import GALLERY_REFERENCES
from .update import remove_objects

_CAMERA_DISTANCE = 10  # in widths of the framed rectangle


def create_sun() -> Object:
    """Create an unlinked, shadowless sun light that illuminates a gallery from the front."""
    light = bpy.data.lights.new("Gallery Sun", "SUN")
    assert isinstance(light, bpy.types.SunLight)
    light.energy = 2.3
    light.use_shadow = False
    obj = bpy.data.objects.new("Gallery Sun", light)
    obj.rotation_euler = Vector((-0.35, -0.8, 0.7)).to_track_quat("Z", "Y").to_euler()
    return obj


def _get_camera_direction(kind: GalleryKind) -> Vector:
    """Return the direction to the camera in the grid's axes. Only the table needs an oblique view."""
    return Vector((0.32, 0.26, 1) if kind == "table" else (0, 0, 1))


def create_camera(center: Vector, width: float, kind: GalleryKind = "table") -> Object:
    """Create an unlinked camera that frames `width` Blender units around `center`.

    Lens shift gives an oblique view, which shows depth without distorting the labels.
    """
    distance = _CAMERA_DISTANCE * width
    direction = _get_camera_direction(kind)
    camera = bpy.data.cameras.new("Gallery Camera")
    camera.sensor_fit = "HORIZONTAL"
    camera.lens = camera.sensor_width * _CAMERA_DISTANCE
    camera.clip_start = distance - 0.25 * width
    camera.clip_end = distance + 0.25 * width
    camera.shift_x = -_CAMERA_DISTANCE * direction.x
    camera.shift_y = -_CAMERA_DISTANCE * direction.y
    obj = bpy.data.objects.new("Gallery Camera", camera)
    obj.location = center + get_grid_axes(kind) @ direction * distance
    obj.rotation_euler = get_grid_axes(kind).to_euler()
    return obj


def _compute_framing(gallery: Collection, aspect_ratio: float) -> tuple[Vector, float]:
    """Return the center and width of a rectangle of `aspect_ratio` that encloses `gallery`."""
    top_left, bottom_right = require_gallery_corners(gallery)
    kind = get_gallery_kind(gallery)
    world_to_grid = get_grid_axes(kind).transposed()
    extent = world_to_grid @ (bottom_right - top_left)
    center = (top_left + bottom_right) / 2
    if cells := get_members(gallery, "cell"):  # Move from the board's plane to that of the cells.
        direction = get_viewer_direction(kind)
        normal = world_to_grid[2]
        center += direction * (cells[0].matrix_world.translation - center).dot(normal) / direction.dot(normal)
    return center, 1.03 * max(abs(extent.x), abs(extent.y) * aspect_ratio)


def _remove_previous_camera(scene: Scene, gallery: Collection) -> None:
    """Remove the camera, light and backdrop of `gallery`, except those that are edited or referenced."""
    objects = get_members(gallery, "camera", "stage")
    retained_blocks = find_referenced(
        objects, ignoring=[scene, gallery, *gallery.children], legacy_references=GALLERY_REFERENCES
    )
    remove_objects(set(objects) - retained_blocks)


@transaction.atomic
def add_camera(scene: Scene, gallery: Collection) -> None:
    """Add a camera, light and backdrop to `gallery`. `scene` keeps its world, engine and resolution."""
    update_view_layer()
    kind = get_gallery_kind(gallery)
    render = scene.render
    aspect_ratio = render.resolution_x * render.pixel_aspect_x / (render.resolution_y * render.pixel_aspect_y)
    center, width = _compute_framing(gallery, aspect_ratio)
    if not has_ownership_list(gallery):
        register_existing(gallery, get_member_blocks(gallery))
    _remove_previous_camera(scene, gallery)

    camera = create_camera(center, width, kind)
    if scene.camera:
        camera[PREVIOUS_CAMERA_KEY] = scene.camera
    view_direction = -(get_grid_axes(kind) @ _get_camera_direction(kind))
    light = create_sun()
    light.location = center + view_direction * width / 4
    light.hide_select = True
    backdrop_mesh = create_backdrop_mesh(1.1 * width, 1.1 * width / aspect_ratio)
    backdrop = bpy.data.objects.new("Gallery Backdrop", backdrop_mesh)
    backdrop.location = center + view_direction * 0.2 * width
    backdrop.rotation_euler = camera.rotation_euler
    backdrop.hide_viewport = True
    backdrop.visible_shadow = backdrop.visible_diffuse = False

    collection = gallery.children.get(f"{gallery.name} Camera")
    if not collection:
        collection = add_child_collection(gallery, "Camera")
        register_owned(gallery, [collection])
    handles = get_members(gallery, "handle")
    for obj, role in ((camera, "camera"), (light, "stage"), (backdrop, "stage")):
        obj[GALLERY_ROLE_KEY] = role
        collection.objects.link(obj)
        if handles:
            parent_to_handle(obj, handles[0])
    register_owned(gallery, [camera, light, backdrop])
    transaction.set_properties(scene, camera=camera)
    if camera.visible_get():
        camera.hide_set(True)  # Its wireframe would overlap the labels.
    update_view_layer()
