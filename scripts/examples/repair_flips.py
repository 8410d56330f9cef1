"""Repair the certain flips in .blend files, and save each as a copy in another directory.

blender --background --python repair_flips.py -- repaired/ shot1.blend shot2.blend
"""

import sys
from pathlib import Path

import bpy
from bl_ext.user_default import rotation_inspector as ri
from bl_ext.user_default.rotation_inspector import scene

output_directory, *files = (Path(path).resolve() for path in sys.argv[sys.argv.index("--") + 1 :])
copies = [output_directory / path.name for path in files]
if len({*files, *copies}) < 2 * len(files):
    sys.exit("A copy would replace one of the files, or another copy. Choose another directory")
output_directory.mkdir(parents=True, exist_ok=True)
for file, copy in zip(files, copies, strict=True):
    bpy.ops.wm.open_mainfile(filepath=str(file), use_scripts=False)
    for obj in list(bpy.context.scene.objects):
        try:
            for finding in scene.repair_flips([obj]) if obj.animation_data else ():
                print(f"{file.name}: mended {finding.description}")
        except ri.RotationError as error:
            print(f"{file.name}: {error}")
    bpy.ops.wm.save_as_mainfile(filepath=str(copy), copy=True)
