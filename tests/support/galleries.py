"""The geometry that a gallery cell instances, as the depsgraph evaluates it."""

import bpy
import numpy as np


def get_cell_vertices(cell, *parts):
    """Return the world vertices that `cell` instances, optionally only those of `parts`."""
    instances = []
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        if instance.is_instance and instance.parent.original == cell and instance.object.type == "MESH":
            vertices = [instance.matrix_world @ vertex.co for vertex in instance.object.data.vertices]
            instances.append((instance.object.original.data, vertices))
    if parts:
        instances = [next(entry for entry in instances if entry[0] == part.data) for part in parts]
    return np.array([vertex for _, vertices in instances for vertex in vertices])
