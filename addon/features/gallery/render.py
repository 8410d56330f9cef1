"""Saves and renders the scene of the `gallery` command. It uses Cycles on the CPU, which needs no display."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Collection, Object
from mathutils import Vector

from ...blender.custom_properties import ORIENTATION_KEY
from ...core.diagnostics import RotationError
from .camera import create_camera, create_sun
from .framing import frame_grid
from .layout import GridLayout
from .meshes import BACKGROUND_COLOR, enable_nodes
from .model_file import set_relative_path

_OVERVIEW_WIDTH = 1920  # pixels
_CELL_IMAGE_SIZE = 512  # pixels


def _link_to_scene(obj: Object) -> Object:
    bpy.context.scene.collection.objects.link(obj)
    return obj


def _create_world() -> bpy.types.World:
    """Create a world that is dark for camera rays, and emits soft white light for all other rays."""
    world = bpy.data.worlds.new("Gallery")
    world.color = BACKGROUND_COLOR
    tree: Any = enable_nodes(world)
    background = next(node for node in tree.nodes if node.type == "BACKGROUND")
    light_path = tree.nodes.new("ShaderNodeLightPath")
    mix = tree.nodes.new("ShaderNodeMixRGB")
    mix.inputs[1].default_value = (0.5, 0.52, 0.56, 1)
    mix.inputs[2].default_value = (*BACKGROUND_COLOR, 1)
    tree.links.new(light_path.outputs[0], mix.inputs[0])
    tree.links.new(mix.outputs[0], background.inputs[0])
    world.cycles.sampling_method = "NONE"  # type: ignore[attr-defined]
    return world


def make_opaque_if_invisible(model: Object) -> bool:
    """Set Alpha to 1 in the materials of `model` if it is 0 in all of them, as in some FBX imports.

    Return True if the materials were changed.
    """
    materials = {slot.material for obj in model.children_recursive for slot in obj.material_slots}
    trees = [material.node_tree for material in materials if material and material.node_tree]
    alpha_sockets: list[Any] = [
        node.inputs["Alpha"] for tree in trees for node in tree.nodes if node.type == "BSDF_PRINCIPLED"
    ]
    if not alpha_sockets or any(socket.is_linked or socket.default_value for socket in alpha_sockets):
        return False
    for socket in alpha_sockets:
        socket.default_value = 1
    return True


def _configure_render(scene: Any, width: float, height: float) -> None:
    """Set the render settings of `scene` for an image with the aspect ratio `width` : `height`."""
    render = scene.render
    render.engine = "CYCLES"
    render.resolution_x = _OVERVIEW_WIDTH
    render.resolution_y = round(_OVERVIEW_WIDTH * height / width)
    render.resolution_percentage = 100
    render.dither_intensity = 0
    render.image_settings.color_mode = "RGB"
    render.use_stamp_filename = False
    set_relative_path(render, "")  # The default is the temporary directory from the preferences.
    scene.view_settings.view_transform = "Standard"

    cycles = scene.cycles
    cycles.device = "CPU"
    cycles.use_denoising = False
    cycles.filter_width = 1.2
    cycles.samples = 32
    cycles.adaptive_min_samples = 4
    cycles.adaptive_threshold = 0.02
    cycles.diffuse_bounces = cycles.glossy_bounces = 1


def _configure_editors(top_left: Vector, bottom_right: Vector) -> None:
    """Frame the gallery between the two corners in each 3D View, and clear each file browser's directory."""
    for screen in bpy.data.screens:
        for area in screen.areas:
            for editor in area.spaces:  # A file browser starts in the user's home directory.
                if isinstance(editor, bpy.types.SpaceFileBrowser) and editor.params:
                    parameters: Any = editor.params
                    parameters.directory = b"_" * 1023  # Blender saves the whole buffer.
                    parameters.directory = b"//"
            if area.type == "VIEW_3D":
                frame_grid(area, top_left, bottom_right)
                # Without the add-on's overlay, outlines and relationship lines obscure the labels.
                space: Any = area.spaces[0]
                space.shading.show_object_outline = space.overlay.show_relationship_lines = False


def set_up_scene() -> None:
    """Add a world, light and camera for a table at the 3D cursor with the default size and spacing."""
    scene: Any = bpy.context.scene
    scene.world = _create_world()
    _link_to_scene(create_sun()).name = "Sun"
    top_left, bottom_right = GridLayout(scene.cursor.location, cell_size=1).get_corners()
    width = bottom_right.x - top_left.x
    height = top_left.z - bottom_right.z
    scene.camera = _link_to_scene(create_camera((top_left + bottom_right) / 2, width))
    scene.camera.name = "Camera"
    _configure_render(scene, width, height)
    _configure_editors(top_left, bottom_right)


@contextmanager
def _translate_write_errors(path: Path) -> Iterator[None]:
    """Convert the RuntimeError that Blender raises when it cannot write `path` to a RotationError."""
    try:
        yield
    except RuntimeError:
        raise RotationError(
            f"Cannot write {path.name}: Blender failed to save the file. The disk may be full"
        ) from None


def save_blend_file(path: Path) -> None:
    """Save a compressed copy of the current file to `path`."""
    with _translate_write_errors(path):
        bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True, compress=True, relative_remap=False)


def render_image(path: Path) -> None:
    """Render the current scene, and save the image to `path`."""
    bpy.ops.render.render()
    with _translate_write_errors(path):
        bpy.data.images["Render Result"].save_render(str(path))


def render_cells(gallery: Collection, paths: Mapping[str, Path]) -> Iterator[Object]:
    """Render each cell of `gallery` alone, from the front and on a transparent background, and yield it.

    `paths` maps orientation names to output files.
    """
    scene: Any = bpy.context.scene
    scene.render.resolution_x = scene.render.resolution_y = _CELL_IMAGE_SIZE
    scene.render.film_transparent = True
    scene.render.image_settings.color_mode = "RGBA"
    scene.camera = _link_to_scene(bpy.data.objects.new("Cell Camera", bpy.data.cameras.new("Cell Camera")))
    scene.camera.rotation_euler = (math.pi / 2, 0, 0)
    scene.camera.data.lens = 85
    renderable_objects = [obj for obj in gallery.all_objects if not obj.hide_render]
    for cell in gallery.objects:
        for obj in renderable_objects:
            obj.hide_render = obj != cell
        scene.camera.location = cell.location + Vector((0, -3.2, 0))
        render_image(paths[cell[ORIENTATION_KEY]])
        yield cell
