"""Snap the objects that are within 2° of one of the 24 orientations, and save a copy.

blender --background scene.blend --python snap_nearly_aligned.py -- snapped.blend
"""

import math
import os
import sys

import bpy
from bl_ext.user_default import rotation_inspector as ri
from bl_ext.user_default.rotation_inspector import scene

matrices = {orientation.name: orientation.matrix for orientation in ri.cube_orientations()}
for obj in list(bpy.context.scene.objects):
    try:
        decomposition = scene.read(obj, space="parent")
        if decomposition.offset < math.radians(2):
            scene.write(obj, matrices[decomposition.orientation], space="parent")
    except ri.RotationError as error:
        print(error)
bpy.ops.wm.save_as_mainfile(filepath=os.path.abspath(sys.argv[-1]), copy=True)
