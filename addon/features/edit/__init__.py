"""Operators and panel that set, snap, rotate, paste and copy the rotation of the selection.

Every edit goes through `blender.write.set_rotations`, which is atomic and respects locks and auto-keying.
"""
