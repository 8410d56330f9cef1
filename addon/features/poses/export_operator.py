"""The Export Poses operator."""

from pathlib import Path

import bpy
from bpy.props import BoolProperty, EnumProperty, StringProperty
from bpy.types import Context, Event

from ...blender.files import get_referenced_files
from ...blender.settings import create_convention_property, get_settings
from ...blender.targets import Target, describe_target, get_active_target, get_selected_targets
from ...blender.transaction import atomic
from ...core.diagnostics import Diagnostic, RotationError, create_info
from ...core.formatting import format_count, join_words
from ...output.atomic_write import write_all_atomically
from ...trajectory.ordering import get_natural_sort_key
from ...trajectory.writer import CSV, WRITERS, create_destination, get_format_label, infer_format, write_poses
from ...ui.base import OUT_OF_MEMORY_MESSAGE, BaseOperator, OperatorResult
from ...ui.suggestions import create_formatter, format_sentence
from ...ui.widgets import add_paragraph
from .exporter import ExportOptions, get_marker_cameras, requires_intrinsics, sample_export_data
from .intrinsics import get_camera_data
from .metadata import get_import_metadata
from .path_curve import resolve_path_owner

EXPORT_OPERATOR_ID = "rotation_inspector.export_poses"
_FORMAT_DESCRIPTIONS = {
    CSV: "Time, position, quaternion, axis and angle, with a header row",
    "tum": "A SLAM trajectory with timestamps. A camera uses OpenCV's axes",
    "kitti": "A SLAM trajectory as 3×4 matrices. A camera uses OpenCV's axes",
    "colmap": "A model with intrinsics: images.txt, cameras.txt and points3D.txt",
    "nerf": "transforms.json with intrinsics, for nerfstudio and instant-ngp",
}


def _select_targets(context: Context, needs_cameras: bool) -> tuple[list[Target], list[Diagnostic]]:
    """Return the targets to export, and a diagnostic if other targets are selected too."""
    selected_targets = list(dict.fromkeys(map(resolve_path_owner, get_selected_targets(context))))
    cameras = sorted(
        filter(get_camera_data, selected_targets), key=lambda camera: get_natural_sort_key(camera.name)
    )
    active = get_active_target(context)
    if len(cameras) > 1 or (cameras and needs_cameras):
        targets = cameras
    elif len(selected_targets) == 1:
        targets = selected_targets
    elif active and active in selected_targets:
        targets = [active]
    elif not selected_targets and context.scene.camera and context.mode != "POSE":
        return list(get_marker_cameras()) or [context.scene.camera], []
    else:
        raise RotationError("Select one object or bone, or several cameras")
    if skipped_count := len(selected_targets) - len(targets):
        return targets, [create_info(f"Skipped {format_count(skipped_count, 'other selected target')}")]
    return targets, []


def _should_follow_markers(context: Context, targets: list[Target]) -> bool:
    """Return True if `targets` are the cameras bound to markers, which is the default with no selection."""
    return len(targets) > 1 and not get_selected_targets(context, 1)


def _describe_targets(targets: list[Target]) -> str:
    return describe_target(targets[0]) if len(targets) == 1 else f"{len(targets)} cameras"


class ROTATION_INSPECTOR_OT_export_poses(BaseOperator):
    bl_idname = EXPORT_OPERATOR_ID
    bl_label = "Export Poses"
    bl_description = "Export the motion of a camera, an object or a bone as CSV, TUM, KITTI, COLMAP or NeRF"
    bl_options = set()

    filepath: StringProperty(name="File", description="The path of the output file", subtype="FILE_PATH")
    check_existing: BoolProperty(default=True, options={"HIDDEN"})
    format: EnumProperty(
        name="Format",
        description="The file format, which determines the camera axes, pose direction and quaternion order",
        items=[
            (name, get_format_label(name), description) for name, description in _FORMAT_DESCRIPTIONS.items()
        ],
        options={"SKIP_SAVE"},
    )
    space: EnumProperty(
        name="Space",
        description="The coordinate frame of the poses",
        items=[
            ("world", "World", "Relative to the world, including parents and constraints"),
            (
                "parent",
                "Parent",
                "Relative to the parent. Restores the axes, timestamps and origin of an imported trajectory",
            ),
        ],
        options={"SKIP_SAVE"},
    )
    convention: create_convention_property(options={"SKIP_SAVE"})
    at_keys: BoolProperty(
        name="At Keys",
        description="Export one pose per keyframe instead of one per frame of the scene's range",
        options={"SKIP_SAVE"},
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        has_target = get_selected_targets(context, 1) or context.scene.camera
        return cls.check_poll_condition(has_target, "Select a camera or an object, or a bone in Pose Mode")

    def _resolve_targets(self, context: Context) -> tuple[list[Target], list[Diagnostic]]:
        return _select_targets(context, requires_intrinsics(self.format))

    def _resolve_format(self) -> None:
        """Take `format` from the file name, unless the caller or the file browser has set it."""
        if self.filepath and not self.properties.is_property_set("format"):
            self.format = infer_format(Path(self.filepath))

    def _resolve_convention(self, context: Context, targets: list[Target]) -> None:
        """Set `convention` if the caller has not set it.

        An export of an imported trajectory in parent space uses the file's convention. Others use the
        scene's.
        """
        if not self.properties.is_property_set("convention"):
            metadata = get_import_metadata(targets[0]) if self.space == "parent" else None
            self.convention = metadata.convention if metadata else get_settings(context).convention

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        self._resolve_format()
        try:
            targets, _ = self._resolve_targets(context)
        except RotationError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        if (
            len(targets) == 1
            and get_import_metadata(targets[0])
            and not self.properties.is_property_set("space")
        ):
            self.space, self.at_keys = "parent", True
        self._resolve_convention(context, targets)
        self.filepath = self.filepath or str(Path(bpy.data.filepath).parent / WRITERS[self.format].file_name)
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def check(self, context: Context) -> bool:
        """Synchronize `format` and the file name in the file browser. Return True if either changed."""
        path = Path(self.filepath)
        if not path.name or self.filepath.endswith(("/", "\\")):
            return False
        if not self.properties.is_property_set("format") and infer_format(path) != self.format:
            self.format = infer_format(path)
            return True
        default_path = Path(WRITERS[self.format].file_name)
        has_default_name = path.name in {writer.file_name for writer in WRITERS.values()}
        new_path = path.with_name(default_path.name) if has_default_name or self.format == "colmap" else path
        if new_path.suffix in ("", ".csv", ".json") or default_path.suffix != ".txt":
            new_path = new_path.with_suffix(default_path.suffix)
        if new_path.name == path.name:
            return False
        self.filepath = self.filepath.removesuffix(path.name) + new_path.name
        return True

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.use_property_split = True
        layout.use_property_decorate = False
        for name in ("format", "space", "at_keys"):
            layout.prop(self, name)
        row = layout.row()
        row.active = self.format == CSV
        row.prop(self, "convention")
        try:
            targets, _ = self._resolve_targets(context)
        except RotationError:
            return
        scene = context.scene
        if len(targets) > 1 and not _should_follow_markers(context, targets):
            timing = "one pose each"
        elif self.at_keys:
            timing = "at each keyframe"
        else:
            timing = f"on frames {scene.frame_start} to {scene.frame_end}"
        text = f"Exports {_describe_targets(targets)}, {timing}. {_FORMAT_DESCRIPTIONS[self.format]}."
        add_paragraph(layout, context, text, width=210)

    def execute(self, context: Context) -> OperatorResult:
        try:
            atomic(self.run)(context)
        except RotationError as error:
            self.report({"ERROR"}, format_sentence(create_formatter(self).format_error(error)))
            return {"CANCELLED"}
        except MemoryError:
            self.report({"ERROR"}, OUT_OF_MEMORY_MESSAGE)
            return {"CANCELLED"}
        return {"FINISHED"}

    def run(self, context: Context) -> None:
        if not self.filepath:
            raise RotationError("Expected the path of an output file in filepath, got an empty string")
        self._resolve_format()
        targets, target_diagnostics = self._resolve_targets(context)
        path = Path(bpy.path.abspath(self.filepath))
        if self.filepath.endswith(("/", "\\")) and not path.exists():
            path /= WRITERS[self.format].file_name
        self._resolve_convention(context, targets)
        options = ExportOptions(
            targets=targets,
            format=self.format,
            space=self.space,
            convention=self.convention,
            at_keys=self.at_keys,
            follows_markers=_should_follow_markers(context, targets),
        )
        trajectory, dataset, export_diagnostics = sample_export_data(options)
        with write_all_atomically(get_referenced_files()) as outputs:
            destination = create_destination(outputs, path, self.format)
            omitted_fields, write_diagnostics = write_poses(trajectory, self.format, destination, dataset)
        if not options.has_images and trajectory.body_type == "camera":
            omitted_fields.append("the intrinsics")
        summary = (
            f"Wrote {format_count(len(trajectory), 'pose')} of {_describe_targets(targets)} "
            f"to {destination.path}, as {get_format_label(self.format)}"
        )
        if omitted_fields:
            summary += f", without {join_words(omitted_fields)}"
        formatter = create_formatter(self)
        self.report_diagnostics(
            [create_info(summary), *target_diagnostics, *export_diagnostics, *write_diagnostics],
            lambda diagnostic: format_sentence(formatter.format_diagnostic(diagnostic)),
        )
