"""Render the scene camera's frames into a directory, and write their transforms.json beside them.

blender --background scene.blend --python render_for_nerf.py -- OUTPUT_DIRECTORY
"""

import sys
from pathlib import Path

import bpy

output_directory, scene = Path(sys.argv[-1]).absolute(), bpy.context.scene
scene.render.filepath = str(output_directory / "images" / "frame_")
scene.render.image_settings.file_format = "PNG"
for obj in bpy.context.selected_objects:  # With nothing selected, the scene's camera is exported.
    obj.select_set(False)

operators = bpy.ops.rotation_inspector  # type: ignore[attr-defined]
operators.export_poses(filepath=str(output_directory / "transforms.json"), format="nerf")
bpy.ops.render.render(animation=True)
