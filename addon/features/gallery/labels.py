"""The text objects of a gallery: cell labels, headings, title and caption.

The text is stored in .blend files and recognized on removal and relabeling, so its wording must not change.
"""

import re
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import bpy
from bpy.types import Collection
from mathutils import Vector

from ...blender import transaction
from ...blender.custom_properties import GALLERY_ROLE_KEY
from ...core.conventions import CONVENTIONS, Convention
from ...core.formatting import format_angle, format_vector
from ...core.orientations import (
    ATTITUDE_BANK_ROWS,
    HEADINGS,
    ORIENTATION_NAMES,
    Orientation,
    cube_orientations,
)
from .layout import GridLayout, get_grid_axes
from .meshes import ensure_material
from .model_file import set_relative_path

# These are in units of the cell size.
_FONT_SIZE = 0.26  # The longest axis text just fits between two cells.
_LABEL_OFFSET = 0.72
_ROW_HEADING_OFFSET = -1.7

_GENERATED_TEXT = re.compile(
    r"heading (0|90|180|270)°|level|attitude\n[+−]90°|bank\n([+−]90|180)°|front|[XYZ]"
    r"|The 24 orientations of a cube|Two turns, in both orders|Which one stands upright and faces the front\?"
    r"|Convention: \w+ \(.+\)\. A name says where the nose, then the roof, points\."
    r"|\S+° about [XYZ], then \S+° about [XYZ]\n= (\S+° about \([−\d., ]+\)|no turn at all)"
    r"|These two end the same in either order\.|The order matters: they end \S+° apart\."
)


def find_font_path() -> Path | None:
    """Return the path of Blender's bundled fixed-weight font with Noto Sans's Latin glyphs, or None.

    The other bundled fonts have a slashed 0, a 1 that resembles I, no degree sign, or bad text object fills.
    """
    directory = bpy.utils.system_resource("DATAFILES", path="fonts")  # type: ignore[attr-defined]
    path = Path(directory, "NotoSansHebrew-Regular.woff2")
    return path if path.is_file() else None


def _ensure_font() -> bpy.types.VectorFont | None:
    """Return the packed label font, loading it if necessary. Return None if it is unavailable."""
    existing_font: bpy.types.VectorFont | None = bpy.data.fonts.get(("Gallery Sans", None))
    if existing_font or not (path := find_font_path()):
        return existing_font
    font = bpy.data.fonts.load(str(path))
    font.pack()
    font.name = "Gallery Sans"
    set_relative_path(font, path.name)
    return font


def _set_text(curve: Any, body: str) -> None:
    """Set the text of `curve`, with material 0 on the first line of `body` and material 1 on the rest."""
    curve.body = body
    first_line_length = len(body.partition("\n")[0])
    material_indices = [index >= first_line_length for index in range(len(curve.body_format))]
    curve.body_format.foreach_set("material_index", material_indices)


class LabelWriter(NamedTuple):
    """Adds text objects to `collection`, in the plane of `layout`."""

    collection: Collection
    layout: GridLayout

    def add_label(
        self, name: str, body: str, position: Vector, font_size: float, *parts: str, centered: bool = False
    ) -> None:
        """Add an unselectable text object.

        Args:
            name: The object's name.
            body: The text.
            position: The world position of the text's left edge, or of its center if `centered`.
            font_size: The size in units of the cell size.
            parts: Keys of `meshes.COLORS`. The first colors the first line, and the last all other lines.
            centered: Whether to center the text horizontally.
        """
        curve = bpy.data.curves.new(name, "FONT")
        assert isinstance(curve, bpy.types.TextCurve)
        curve.size = font_size * self.layout.cell_size
        curve.space_line = 1.1
        curve.resolution_u = 4
        curve.align_x = "CENTER" if centered else "LEFT"
        curve.align_y = "CENTER"
        if "[" in body:  # A matrix adds three lines, and needs spaces as wide as the minus sign.
            curve.size *= 0.84
            curve.space_line = 1
            curve.space_word = 1.23
        curve.font = _ensure_font() or curve.font
        for part in (parts[0], parts[-1]):
            curve.materials.append(ensure_material(part))
        _set_text(curve, body)

        obj = bpy.data.objects.new(name, curve)
        obj.location = position
        obj.rotation_euler = get_grid_axes(self.layout.kind).to_euler()
        obj[GALLERY_ROLE_KEY] = "label"
        obj.hide_select = True
        obj.visible_shadow = False
        self.collection.objects.link(obj)


def _format_cell_label(orientation: Orientation, with_matrix: bool) -> str:
    lines = [orientation.name, f"{format_angle(orientation.angle)} about", format_vector(orientation.axis, 2)]
    if with_matrix:
        lines += ["[{:2.0f} {:2.0f} {:2.0f} ]".format(*row) for row in orientation.matrix]
    return "\n".join(lines).replace("-", "−")


def _format_caption(convention: Convention) -> str:
    return (
        f"Convention: {convention.id} ({convention.description}). "
        "A name says where the nose, then the roof, points."
    )


def add_table_labels(
    writer: LabelWriter, orientations: tuple[Orientation, ...], convention: Convention, with_matrix: bool
) -> None:
    """Add a label for each of `orientations`, the headings, the title and the caption of `convention`."""
    layout = writer.layout
    heading_size = 0.9 * _FONT_SIZE
    for index, orientation in enumerate(orientations):
        position = layout.get_position(*divmod(index, 4), right=_LABEL_OFFSET)
        text = _format_cell_label(orientation, with_matrix)
        writer.add_label(f"Label {orientation.name}", text, position, _FONT_SIZE, "Name", "Numbers")
    for column, heading in enumerate(HEADINGS):
        position = layout.get_position(0, column, up=0.83)
        text = f"heading {heading}°"
        writer.add_label(f"Column {column + 1}", text, position, heading_size, "Heading", centered=True)
    for row, (attitude, bank) in enumerate(ATTITUDE_BANK_ROWS):
        angle_name, degrees = ("attitude", attitude) if attitude else ("bank", bank)
        sign = {-90: "−", 90: "+"}.get(degrees, "")
        text = f"{angle_name}\n{sign}{abs(degrees)}°" if degrees else "level"
        position = layout.get_position(row, 0, right=_ROW_HEADING_OFFSET)
        writer.add_label(f"Row {row + 1}", text, position, heading_size, "Heading")
    position = layout.get_position(0, 0, right=_ROW_HEADING_OFFSET, up=1.56)
    writer.add_label("Title", "The 24 orientations of a cube", position, 0.35, "Name")
    position = layout.get_position(0, 0, right=_ROW_HEADING_OFFSET, up=1.2)
    writer.add_label("Convention", _format_caption(convention), position, 0.86 * _FONT_SIZE, "Numbers")


def find_caption_convention(labels: Iterable[Any]) -> str | None:
    """Return the identifier of the convention that a caption among `labels` names, or None."""
    for label in labels:
        match = re.match(r"Convention: (\w+) \(", label.data.body)
        if match and match[1] in CONVENTIONS:
            return match[1]
    return None


@cache
def _index_cell_labels() -> dict[str, tuple[int, bool]]:
    """Map the text of every possible cell label to its orientation index and whether it has a matrix."""
    return {
        _format_cell_label(orientation, with_matrix): (ORIENTATION_NAMES.index(orientation.name), with_matrix)
        for convention_id in CONVENTIONS
        for orientation in cube_orientations(convention_id)
        for with_matrix in (False, True)
    }


def is_generated_text(body: str) -> bool:
    """Return True if some release of the add-on could have written the text `body`."""
    return body in _index_cell_labels() or bool(_GENERATED_TEXT.fullmatch(body))


def rewrite_labels(
    labels: Iterable[Any], orientations: tuple[Orientation, ...], convention: Convention
) -> None:
    """Rewrite `labels` with `orientations`, which are in `convention`. Text that the user edited is kept."""
    for label in labels:
        body = label.data.body
        transaction.on_rollback(partial(_set_text, label.data, body))
        if body in _index_cell_labels():
            index, with_matrix = _index_cell_labels()[body]
            _set_text(label.data, _format_cell_label(orientations[index], with_matrix))
        elif find_caption_convention([label]) and is_generated_text(body):
            _set_text(label.data, _format_caption(convention))
