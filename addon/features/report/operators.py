"""The Export Report operator, which writes the rotations of the selection to a CSV or JSON file."""

from pathlib import Path
from typing import Any

import bpy
from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event

from ...blender.files import get_referenced_files
from ...blender.targets import get_owner_object, get_selected_targets, include_bones
from ...blender.timeline import get_scene_frames
from ...core.diagnostics import RotationError
from ...core.formatting import format_count
from ...output.atomic_write import write_atomically
from ...output.tables import DecompositionWriter, infer_table_format
from ...ui.base import OperatorResult, SelectionOperator
from .report import LABEL_COLUMNS, generate_report

PATH_OPTIONS: set[Any] = {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else set()
"""Property options for a blend-relative path ("//"). Without them, such a path crashes Blender 5.3."""


class ROTATION_INSPECTOR_OT_export_report(SelectionOperator):
    bl_idname = "rotation_inspector.export_report"
    bl_label = "Export Report"
    bl_description = "Write the rotation of each selected object or bone to a .csv or .json file"
    bl_options = set()

    filepath: StringProperty(
        name="File", description="A .csv or .json file", subtype="FILE_PATH", options=PATH_OPTIONS
    )
    filter_glob: StringProperty(default="*.csv;*.json", options={"HIDDEN"})
    check_existing: BoolProperty(default=True, options={"HIDDEN"})
    bones: BoolProperty(name="Bones", description="Add a row for each bone of a selected armature")
    animation: BoolProperty(
        name="All Frames", description="Write the scene's frame range instead of the current frame"
    )
    matrix: BoolProperty(name="Matrix", description="Add the columns m00 to m22")

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        self.apply_scene_settings(context)
        self.filepath = self.filepath or str(
            Path(bpy.data.filepath).with_name("rotations.csv") if bpy.data.filepath else "rotations.csv"
        )
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def check(self, context: Context) -> bool:
        """Append ".csv" if `filepath` has no supported extension. Return True if `filepath` changed."""
        if self.filepath.lower().endswith((".csv", ".json")):
            return False
        self.filepath += ".csv"
        return True

    def draw(self, context: Context) -> None:
        self.draw_properties("bones", "animation", "matrix")

    def run(self, context: Context) -> None:
        if not self.filepath:
            raise RotationError("Expected an output file in filepath, got an empty string")
        is_directory = Path(bpy.path.abspath(self.filepath)).is_dir()
        is_user_specified = not (is_directory or self.check(context))
        path = Path(bpy.path.abspath(self.filepath), "rotations.csv" if is_directory else "")
        targets = sorted(get_selected_targets(context), key=lambda target: target.name)
        if self.bones and context.mode != "POSE":
            targets = include_bones(map(get_owner_object, targets))
        frames = get_scene_frames() if self.animation else None
        file_format = infer_table_format(path)
        with write_atomically(
            path, bom=file_format == "csv", inputs=get_referenced_files(), is_user_specified=is_user_specified
        ) as stream:
            writer = DecompositionWriter(stream, LABEL_COLUMNS, file_format, self.matrix)
            generate_report(
                Path(bpy.data.filepath).name,
                targets,
                frames,
                self.space,
                self.convention,
                lambda rows: writer.write_batch(*rows),
            )
            writer.finish_table()
        self.report({"INFO"}, f"Wrote {format_count(writer.row_count, 'row')} to {path}")
