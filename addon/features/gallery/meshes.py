"""Procedural meshes for the aeroplane, arrows, floor and backdrop, and their materials."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import bmesh
import bpy
import numpy as np
from bpy.types import Material, Mesh

from ...blender.block_state import StateReader, record_state

Point = tuple[float, float, float]
Color = tuple[float, float, float]

BACKGROUND_COLOR = (0.016, 0.02, 0.03)

COLORS = {
    "Back": (0.86, 0.86, 0.83),
    "Belly": (0.05, 0.2, 0.72),
    "Canopy": (0.02, 0.42, 0.56),
    "Nose": (1.0, 0.62, 0.02),
    "Fin": (1.0, 0.25, 0.02),
    "Nozzle": (0.025, 0.025, 0.03),
    "Port": (0.85, 0.015, 0.025),
    "Starboard": (0.015, 0.6, 0.08),
    "Axis": (0.72, 0.3, 1.0),
    "Name": (1.0, 1.0, 1.0),
    "Numbers": (0.62, 0.7, 0.8),
    "Heading": (1.0, 0.68, 0.22),
    "Floor": (0.16, 0.24, 0.42),
    "Backdrop": BACKGROUND_COLOR,
}
"""Linear RGB by part name. The part's material is stored in .blend files as "Gallery <part>"."""

_EMISSIVE_PARTS = {"Name", "Numbers", "Heading", "Floor", "Backdrop"}


def enable_nodes(block: Material | bpy.types.World) -> bpy.types.NodeTree:
    """Return the shader node tree of `block`, creating it if necessary."""
    if block.node_tree is None:  # Blender 5 always creates one.
        block.use_nodes = True
    return block.node_tree


def ensure_material(part: str) -> Material:
    """Return the shared material for `part`, which is a key of `COLORS`, creating it if necessary."""
    material: Material | None = bpy.data.materials.get((f"Gallery {part}", None))
    if not material:
        material = create_material(part, COLORS[part])
        # Registering a gallery would not record it if an unowned aeroplane also uses it.
        record_state(material, StateReader())
    return material


def create_material(part: str, color: Color) -> Material:
    """Create a material for `part` that shows `color` both in Solid shading and in renders."""
    material = bpy.data.materials.new(f"Gallery {part}")
    gain = 3.5 if part in _EMISSIVE_PARTS or part == "Axis" else 1.7  # Solid shading is dim from the front.
    material.diffuse_color = (*(gain * channel for channel in color), 1)  # type: ignore[assignment]
    material.roughness = 0.5
    shader = next(node for node in enable_nodes(material).nodes if node.type == "BSDF_PRINCIPLED")
    inputs = {"Base Color": (*color, 1), "Roughness": 0.2 if part == "Canopy" else 0.5}
    if part in _EMISSIVE_PARTS:
        inputs = {
            "Base Color": (0, 0, 0, 1),
            "Specular IOR Level": 0,
            "Emission Color": (*color, 1),
            "Emission Strength": 1,
        }
        if hasattr(material, "cycles"):
            material.cycles.emission_sampling = "NONE"
    for socket in shader.inputs:
        if socket.identifier in inputs:
            socket.default_value = inputs[socket.identifier]  # type: ignore[attr-defined]
    return material


class _MeshBuilder:
    """Accumulates lofted solids and their materials."""

    def __init__(self) -> None:
        self._bmesh = bmesh.new()
        self._part_names: list[str] = []

    def add_loft(self, sections: Sequence[Sequence[Point]], get_part: Callable[[int, int], str]) -> None:
        """Bridge consecutive cross `sections` with quads, and cap both ends.

        `get_part(segment, side)` returns the part name of a face. The caps have side 0, and the segments
        -1 and `len(sections) - 1`.
        """
        loops = [[self._bmesh.verts.new(point) for point in section] for section in sections]
        faces = [(loops[0], get_part(-1, 0)), (loops[-1], get_part(len(loops) - 1, 0))]
        for segment, (start, end) in enumerate(pairwise(loops)):
            for side in range(len(start)):
                quad = [start[side - 1], start[side], end[side], end[side - 1]]
                faces.append((quad, get_part(segment, side)))
        for vertices, part in faces:
            if part not in self._part_names:
                self._part_names.append(part)
            self._bmesh.faces.new(vertices).material_index = self._part_names.index(part)

    def build_mesh(self, name: str, scale: float) -> Mesh:
        """Return a new mesh of the geometry multiplied by `scale`. The builder cannot be used again."""
        bmesh.ops.recalc_face_normals(self._bmesh, faces=self._bmesh.faces[:])
        bmesh.ops.scale(self._bmesh, vec=(scale, scale, scale), verts=self._bmesh.verts[:])
        mesh = bpy.data.meshes.new(name)
        self._bmesh.to_mesh(mesh)
        self._bmesh.free()
        for part in self._part_names:
            mesh.materials.append(ensure_material(part))
        return mesh


def _create_ellipse(x: float, y_radius: float, z_radius: float, z: float = 0) -> list[Point]:
    """Return 10 points of an ellipse around (`x`, 0, `z`), normal to X. Sides 1 to 5 are the upper half."""
    angles = [index * math.tau / 10 for index in range(10)]
    return [(x, y_radius * math.cos(angle), z + z_radius * math.sin(angle)) for angle in angles]


def _create_airfoil(
    leading_x: float, trailing_x: float, y: float, z: float, half_thickness: float, *, vertical: bool = False
) -> list[Point]:
    """Return the 4 points of a wing's cross section, or of a fin's if `vertical`. Sides 1 and 2 face up."""
    thickest_x = 0.7 * leading_x + 0.3 * trailing_x
    dy, dz = (half_thickness, 0.0) if vertical else (0.0, half_thickness)
    return [(leading_x, y, z), (thickest_x, y + dy, z + dz), (trailing_x, y, z), (thickest_x, y - dy, z - dz)]


def _add_wing_and_stabilizer(builder: _MeshBuilder, y_sign: int, tip_part: str) -> None:
    def get_surface_part(segment: int, side: int) -> str:
        return "Back" if side in (1, 2) else "Belly"

    def get_wing_part(segment: int, side: int) -> str:
        return tip_part if segment >= 1 else get_surface_part(segment, side)

    wing = [
        _create_airfoil(0.21, -0.16, y_sign * 0.04, -0.035, 0.05),
        _create_airfoil(0.0, -0.195, y_sign * 0.35, 0.01, 0.04),
        _create_airfoil(-0.11, -0.215, y_sign * 0.5, 0.045, 0.032),
    ]
    stabilizer = [
        _create_airfoil(-0.28, -0.45, y_sign * 0.02, 0.015, 0.018),
        _create_airfoil(-0.42, -0.5, y_sign * 0.22, 0.03, 0.01),
    ]
    builder.add_loft(wing, get_wing_part)
    builder.add_loft(stabilizer, get_surface_part)


def _get_fuselage_part(segment: int, side: int) -> str:
    if segment < 2:
        return "Nose"
    if segment > 4:
        return "Nozzle"
    return "Back" if 1 <= side <= 5 else "Belly"


def create_aeroplane_mesh(size: float) -> Mesh:
    """Create an aeroplane with a length and wingspan of `size`, its nose along +X and its top along +Z."""
    fuselage = [
        _create_ellipse(0.5, 0.004, 0.004, -0.012),
        _create_ellipse(0.45, 0.036, 0.038, -0.01),
        _create_ellipse(0.36, 0.066, 0.07, -0.005),
        _create_ellipse(0.2, 0.088, 0.096),
        _create_ellipse(-0.08, 0.088, 0.096),
        _create_ellipse(-0.42, 0.055, 0.06, 0.01),
        _create_ellipse(-0.48, 0.046, 0.05, 0.01),
    ]
    canopy = [
        _create_ellipse(0.34, 0.012, 0.01, 0.06),
        _create_ellipse(0.24, 0.05, 0.062, 0.085),
        _create_ellipse(0.13, 0.052, 0.066, 0.09),
        _create_ellipse(-0.04, 0.01, 0.01, 0.085),
    ]
    fin = [
        _create_airfoil(-0.17, -0.43, 0, 0.05, 0.034, vertical=True),
        _create_airfoil(-0.39, -0.5, 0, 0.31, 0.024, vertical=True),
    ]
    builder = _MeshBuilder()
    builder.add_loft(fuselage, _get_fuselage_part)
    builder.add_loft(canopy, lambda *_: "Canopy")
    builder.add_loft(fin, lambda *_: "Fin")
    _add_wing_and_stabilizer(builder, 1, "Port")
    _add_wing_and_stabilizer(builder, -1, "Starboard")
    return builder.build_mesh("Aeroplane", size)


def create_arrow_mesh(size: float) -> Mesh:
    """Create an arrow through the origin along +Z, with a length of 1.28 × `size`."""
    profile = [(-0.6, 0.012), (0.55, 0.012), (0.55, 0.04), (0.68, 0.001)]
    sections = [
        [(y, z, x) for x, y, z in _create_ellipse(height, radius, radius)] for height, radius in profile
    ]
    builder = _MeshBuilder()
    builder.add_loft(sections, lambda *_: "Axis")
    return builder.build_mesh("Axis Arrow", size)


def create_axes_mesh(size: float) -> Mesh:
    """Create red, green and blue cylinders along +X, +Y and +Z, each with a length of 0.8 × `size`."""
    builder = _MeshBuilder()
    for axis_index, part in enumerate(("Port", "Starboard", "Belly")):
        sections = np.roll([_create_ellipse(x, 0.009, 0.009) for x in (0, 0.8)], axis_index, axis=2)
        builder.add_loft(sections.tolist(), lambda *_, part=part: part)
    return builder.build_mesh("World Axes", size)


def create_floor_mesh(size: float) -> Mesh:
    """Create a horizontal tile just below the origin, 0.84 × `size` wide, with an arrow along −Y."""
    tile = [(x, y, -0.006) for x, y in ((-0.42, -0.42), (0.42, -0.42), (0.42, 0.42), (-0.42, 0.42))]
    half_outline = [(0.035, 0.0), (0.035, -0.58), (0.13, -0.58)]
    arrow_outline = [*((-x, y) for x, y in half_outline), (0, -0.84), *reversed(half_outline)]
    points = np.array([*tile, *((x, y, -0.002) for x, y in arrow_outline)]) * size
    mesh = bpy.data.meshes.new("Gallery Floor")
    mesh.from_pydata(points.tolist(), [], [range(4), range(4, len(points))])
    for part in ("Floor", "Heading"):
        mesh.materials.append(ensure_material(part))
    mesh.polygons[1].material_index = 1
    return mesh


def create_backdrop_mesh(width: float, height: float) -> Mesh:
    """Create a `width` × `height` rectangle that is centered on the origin and faces +Z."""
    corners = [(x * width / 2, y * height / 2, 0) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    mesh = bpy.data.meshes.new("Gallery Backdrop")
    mesh.from_pydata(corners, [], [(0, 1, 2, 3)])
    mesh.materials.append(ensure_material("Backdrop"))
    return mesh
