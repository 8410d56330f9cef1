"""Align each glTF model in a directory with the world axes, and export it to another directory.

blender --background --python straighten_files.py -- scans/ aligned/
"""

import sys
from pathlib import Path

import bpy

input_directory, output_directory = (Path(argument).resolve() for argument in sys.argv[-2:])
output_directory.mkdir(parents=True, exist_ok=True)
operators = bpy.ops.rotation_inspector  # type: ignore[attr-defined]
for path in sorted(input_directory.glob("*.glb")):
    output_path = output_directory / path.name
    if output_path.exists():
        print(f"{path.name}: skipped, because {output_path} exists")
        continue
    bpy.ops.wm.read_homefile(use_empty=True)
    try:
        bpy.ops.import_scene.gltf(filepath=str(path))  # It selects what it imports.
        operators.align_to_geometry()
    except RuntimeError as error:
        print(f"{path.name}: skipped. {error}")
        continue
    bpy.ops.export_scene.gltf(filepath=str(output_path))
    print(f"{path.name}: aligned")
