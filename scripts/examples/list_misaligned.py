"""List the objects that are mirrored, sheared or not aligned with the world axes.

blender --background scene.blend --python list_misaligned.py
"""

import math

import bpy
from bl_ext.user_default.rotation_inspector import scene

objects = bpy.context.scene.objects
decompositions = scene.read_many(objects)
for obj, name, offset, flags in zip(
    objects, decompositions.orientation, decompositions.offset, decompositions.flags, strict=True
):
    problems = sorted(flags)
    if offset > math.radians(0.01):
        problems.append(f"{math.degrees(offset):.2f} degrees from {name}")
    if problems:
        print(f"{obj.name}: {', '.join(problems)}")
