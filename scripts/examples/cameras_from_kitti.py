"""Animate a camera along a KITTI trajectory, and save the scene.

blender --background --python cameras_from_kitti.py -- poses.txt cameras.blend
"""

import os
import sys

import bpy

operators = bpy.ops.rotation_inspector  # type: ignore[attr-defined]
operators.import_poses(filepath=os.path.abspath(sys.argv[-2]), source="kitti", onto="CAMERA")
bpy.ops.wm.save_as_mainfile(filepath=os.path.abspath(sys.argv[-1]))
