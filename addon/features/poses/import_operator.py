"""The Import Poses operator, its file handler, and the menu that resolves an ambiguous file."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, StringProperty
from bpy.types import Context, Event, FileHandler, OperatorFileListElement, UILayout

from ...blender import transaction
from ...blender.settings import create_convention_property
from ...core.diagnostics import (
    AmbiguousFileError,
    Diagnostic,
    RotationError,
    Severity,
    create_error,
    create_info,
    filter_by_severity,
)
from ...core.formatting import describe_orientation
from ...core.orientations import ORIENTATION_NAMES
from ...core.up_estimation import AXIS_VECTORS
from ...trajectory.keyframes import ImportPlan
from ...trajectory.options import AUTO
from ...trajectory.readers.dispatch import filter_trajectory_files
from ...trajectory.sources import SOURCES
from ...trajectory.timestamps import TIME_UNITS
from ...ui.base import OUT_OF_MEMORY_MESSAGE, BaseOperator, OperatorResult, create_form_property
from ...ui.subject import check_editable_mode
from ...ui.suggestions import create_formatter, format_sentence
from ...ui.widgets import add_paragraph
from .importer import get_3d_view_areas, get_object_name, import_trajectory
from .intrinsics import OVERWRITE_SCENE_SUGGESTION

IMPORT_OPERATOR_ID = "rotation_inspector.import_poses"
_MAIN_OPTIONS = ("source", "onto")
_OPTIONS_BY_SUBPANEL = {
    "Placing": ("up", "location", "lens", "mounting", "from_first"),
    "Reading": (
        "convention",
        "invert",
        "invert_rotation",
        "form",
        "columns",
        "position_columns",
        "time_unit",
    ),
}
_SOURCE_DEPENDENT_OPTIONS = ("onto", "convention", "invert", "lens", "mounting")
"""The options whose default depends on the file's source. The redo panel shows the value that was used."""

_SKIP_SAVE = {"SKIP_SAVE"}  # Options chosen for one file must not be reused for the next file.
_REDO_PANEL_WIDTH = 260


def _draw_ambiguity_menu(
    error: AmbiguousFileError, user_options: dict[str, Any], menu: Any, context: Context
) -> None:
    """Draw one button for each of `error.choices`.

    Each button repeats the import with `user_options` and the options of its choice.
    """
    add_paragraph(menu.layout, context, f"{error}.", width=420)
    menu.layout.separator()
    menu.layout.operator_context = "INVOKE_DEFAULT"
    for choice in error.choices:
        label = choice.label[:1].upper() + choice.label[1:]
        button = menu.layout.operator(IMPORT_OPERATOR_ID, text=label, translate=False)
        for name, value in {**user_options, **choice.options}.items():
            setattr(button, name, value)


class ROTATION_INSPECTOR_OT_import_poses(BaseOperator):
    bl_idname = IMPORT_OPERATOR_ID
    bl_label = "Import Poses"
    bl_description = (
        "Import a flight, IMU, SLAM or photogrammetry trajectory as keyframes. "
        "You can also drop the file on the viewport"
    )

    filepath: StringProperty(
        name="File", description="The path of the trajectory file", subtype="FILE_PATH", options=_SKIP_SAVE
    )
    directory: StringProperty(
        description="The directory that contains the files to import",
        subtype="DIR_PATH",
        options={"HIDDEN", *_SKIP_SAVE},
    )
    files: CollectionProperty(
        description="The names of the files to import",
        type=OperatorFileListElement,
        options={"HIDDEN", *_SKIP_SAVE},
    )
    source: EnumProperty(
        name="Source",
        description="The tool that wrote the file, which determines the defaults of the other options",
        items=[
            (AUTO, "Automatic", "Detect the source from the file's content"),
            *(
                (source.id, source.label, f"Read the file as written by {source.label}")
                for source in SOURCES.values()
            ),
        ],
        options=_SKIP_SAVE,
    )
    onto: EnumProperty(
        name="Onto",
        description="The object or bone that receives the keyframes",
        items=[
            (
                "AEROPLANE",
                "New Aeroplane",
                "Add an aeroplane whose forward axis is +X and whose up axis is +Z",
            ),
            ("CAMERA", "New Camera", "Add a camera"),
            ("ACTIVE", "Active Object or Bone", "Key the active object, or in Pose Mode the active bone"),
        ],
        options=_SKIP_SAVE,
    )
    up: EnumProperty(
        name="Up",
        description="The up axis of the file's world, which is rotated to Blender's +Z",
        items=[
            (AUTO, "Automatic", "Use the source's up axis, or else estimate it from the motion"),
            *((name, name, f"The file's {name} points up") for name in AXIS_VECTORS),
        ],
        options=_SKIP_SAVE,
    )
    lens: BoolProperty(
        name="Lens",
        description="Use the file's focal length and shift. If this is set explicitly, also replace a render "
        "resolution and a scene camera that differ from their factory values",
        default=True,
        options=_SKIP_SAVE,
    )
    overwrite_scene: BoolProperty(
        name="Set Scene Camera",
        description="Replace the scene camera and the render resolution, even if they were changed",
        options={"HIDDEN", *_SKIP_SAVE},
    )
    convention: create_convention_property(options=_SKIP_SAVE)
    form: create_form_property(
        "The rotation representation, if the file does not declare it or declares it incorrectly",
        "Detect the representation from the file",
    )
    columns: StringProperty(
        name="Columns",
        description="The rotation columns, by name or number (qw,qx,qy,qz or 2-5), or a rigid body's name",
        options=_SKIP_SAVE,
    )
    position_columns: StringProperty(
        name="Position Columns",
        description="The position columns, by name or number (x,y,z or 2-4)",
        options=_SKIP_SAVE,
    )
    invert: BoolProperty(
        name="Invert",
        description="Invert each pose, for example from COLMAP's world-to-camera to camera-to-world",
        options=_SKIP_SAVE,
    )
    invert_rotation: BoolProperty(
        name="Invert Rotation",
        description="Invert each rotation and keep its position. This overrides Invert",
        options=_SKIP_SAVE,
    )
    location: BoolProperty(
        name="Location",
        description="Key the positions too, if the file has them",
        default=True,
        options=_SKIP_SAVE,
    )
    time_unit: EnumProperty(
        name="Time Unit",
        description="The unit of the file's timestamps",
        items=[
            (AUTO, "Automatic", "Infer the unit from the source, the column name and the values"),
            *((name, name.capitalize(), f"The timestamps are in {name}") for name in TIME_UNITS),
        ],
        options=_SKIP_SAVE,
    )
    mounting: EnumProperty(
        name="Mounting",
        description="The sensor's orientation in a level vehicle, which is removed from the poses",
        items=[
            (name, name, f"The sensor has its {describe_orientation(name)}") for name in ORIENTATION_NAMES
        ],
        options=_SKIP_SAVE,
    )
    from_first: BoolProperty(
        name="From First Pose",
        description="Express all poses relative to the first pose",
        options=_SKIP_SAVE,
    )
    told: StringProperty(
        description="The messages and the default values of the last run, as JSON, for the redo panel",
        options={"HIDDEN", *_SKIP_SAVE},
    )

    is_browsing = False
    timer = None  # It is set only for an interactive call.

    @classmethod
    def poll(cls, context: Context) -> bool:
        return cls.check_poll_condition(
            not check_editable_mode(context), "Switch to Object Mode or Pose Mode"
        )

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        if context.mode == "POSE" and not self.properties.is_property_set("onto"):
            self.onto = "ACTIVE"
        window_manager = context.window_manager
        self.is_browsing = not self.properties.is_property_set("filepath")
        if self.is_browsing:
            window_manager.fileselect_add(self)
            return {"RUNNING_MODAL"}
        self.timer = window_manager.event_timer_add(0.01, window=context.window)
        view_areas = get_3d_view_areas(context)
        area = view_areas[0] if view_areas and context.area not in view_areas else context.area
        # The redo panel appears in the area whose handler finishes the operator.
        with context.temp_override(area=area, region=area.regions[-1] if area else None):
            window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> OperatorResult:
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        self.cancel(context)
        return self.execute(context)

    def cancel(self, context: Context) -> None:
        if self.timer:
            context.window_manager.event_timer_remove(self.timer)

    def _is_script_call(self) -> bool:
        return not (self.timer or self.options.is_repeat)

    def _load_last_run(self) -> dict[str, Any]:
        """Return the messages and defaults that the last run stored, or an empty dict."""
        try:
            return dict(json.loads(self.told))
        except (TypeError, ValueError):
            return {}

    def _get_user_options(self) -> dict[str, Any]:
        """Return the options that the user set, without the defaults that the redo panel only displays."""
        subpanel_options = (name for names in _OPTIONS_BY_SUBPANEL.values() for name in names)
        names = ("filepath", "overwrite_scene", *_MAIN_OPTIONS, *subpanel_options)
        values = {name: getattr(self, name) for name in names if self.properties.is_property_set(name)}
        defaults = self._load_last_run().get("defaults", {})
        return {name: value for name, value in values.items() if defaults.get(name) != value}

    def _draw_options(self, layout: UILayout, names: tuple[str, ...]) -> None:
        for name in names:
            row = layout.row()
            row.active = name not in _SOURCE_DEPENDENT_OPTIONS or self.properties.is_property_set(name)
            row.prop(self, name)

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.use_property_split = True
        layout.use_property_decorate = False
        last_run = self._load_last_run()
        self._draw_options(layout, _MAIN_OPTIONS)
        if last_run.get("kept_scene_settings") or self.overwrite_scene:
            layout.prop(self, "overwrite_scene")
        for title, names in _OPTIONS_BY_SUBPANEL.items():
            header, body = layout.panel(f"rotation_inspector_{title}", default_closed=True)
            header.label(text=title)
            if body:
                self._draw_options(body, names)
                if title == "Reading" and last_run.get("details"):
                    add_paragraph(body, context, last_run["details"], width=_REDO_PANEL_WIDTH)
        if self.is_browsing:
            add_paragraph(
                layout, context, "A dimmed option uses the source's default until you set it.", width=200
            )
        for text in last_run.get("warnings", ()):
            add_paragraph(layout, context, text, "ERROR", width=_REDO_PANEL_WIDTH)
        if last_run.get("info"):
            add_paragraph(layout, context, last_run["info"], width=_REDO_PANEL_WIDTH)

    def execute(self, context: Context) -> OperatorResult:
        # Blender shows no redo panel for an operator run by a file browser, so invoke it again.
        if self.is_browsing:
            file_arguments = {
                "directory": self.directory,
                "files": [{"name": file.name} for file in self.files],
            }
            operators: Any = bpy.ops
            operators.rotation_inspector.import_poses(
                "INVOKE_DEFAULT", **self._get_user_options(), **file_arguments
            )
            return {"CANCELLED"}
        try:
            transaction.atomic(self.run)(context)
        except RotationError as error:
            self._report_error(context, error)
            return {"CANCELLED"}
        except MemoryError:
            self.report({"ERROR"}, OUT_OF_MEMORY_MESSAGE)
            return {"CANCELLED"}
        return {"FINISHED"}

    def _report_error(self, context: Context, error: RotationError) -> None:
        """Report `error`, or open a menu of its choices if an interactive import is ambiguous."""
        is_first_interactive_run = bool(self.timer) and not self.options.is_repeat
        if isinstance(error, AmbiguousFileError) and is_first_interactive_run:
            draw = partial(_draw_ambiguity_menu, error, self._get_user_options())
            context.window_manager.popup_menu(draw, title="Select an Interpretation")
            return
        formatter = create_formatter(self, is_script=self._is_script_call())
        text = format_sentence(formatter.format_error(error))
        if is_first_interactive_run and any(
            formatter.format_instruction(suggestion.options) for suggestion in error.suggestions
        ):
            text += " These options are in the file browser's sidebar, under File > Import > Poses."
        self.told = json.dumps(
            {"warnings": [" ".join(text.split())], "defaults": self._load_last_run().get("defaults", {})}
        )
        self.report({"ERROR"}, text)

    def _get_paths(self) -> list[Path]:
        names = [file.name for file in self.files if file.name]
        if len(names) > 1:
            return filter_trajectory_files([Path(bpy.path.abspath(self.directory), name) for name in names])
        if not self.filepath:
            raise RotationError("Expected the path of a trajectory file in filepath, got an empty string")
        return [Path(bpy.path.abspath(self.filepath))]

    def run(self, context: Context) -> None:
        user_options = self._get_user_options()
        paths = self._get_paths()
        if len(paths) > 1 and user_options.get("onto") == "ACTIVE":
            raise RotationError(f"Expected one file for the active object or bone, got {len(paths)}")
        plans = []
        for path in paths:
            try:
                plans.append(import_trajectory(context, path, user_options))
            except RotationError as error:
                if len(paths) == 1:
                    raise
                raise create_error(
                    f"Nothing was imported, because {path.name} failed: {error}", *error.suggestions
                ) from None
        self._report_import(plans, user_options)

    def _report_import(self, plans: list[ImportPlan], user_options: dict[str, Any]) -> None:
        """Report the diagnostics of `plans`, and store them with the resolved defaults for the redo panel."""
        formatter = create_formatter(self)
        last_plan = plans[-1]

        def format_messages(severity: Severity) -> list[str]:
            """Return the messages of `severity`. With several files, each file's first message names it."""
            messages = []
            for plan in plans:
                diagnostics = filter_by_severity([create_info(plan.summary), *plan.diagnostics], severity)
                sentences = [
                    format_sentence(formatter.format_diagnostic(diagnostic)) for diagnostic in diagnostics
                ]
                if sentences and len(plans) > 1:
                    sentences[0] = f"{get_object_name(plan)}: {sentences[0]}"
                messages += sentences
            return messages

        resolved_values = {
            "onto": "CAMERA" if last_plan.keyframe_data.is_camera else "AEROPLANE",
            "convention": last_plan.trajectory.convention,
            "invert": last_plan.trajectory.source_info.inversion == "pose",
            "lens": True,
            "mounting": last_plan.mounting,
        }
        defaults = {name: value for name, value in resolved_values.items() if name not in user_options}
        for name, value in defaults.items():
            setattr(self, name, value)
        messages = {severity: format_messages(severity) for severity in Severity}
        last_run = {
            "warnings": messages[Severity.WARNING],
            "info": " ".join(messages[Severity.INFO]),
            "details": " ".join(messages[Severity.DETAIL]),
            "defaults": defaults,
            "kept_scene_settings": any(
                OVERWRITE_SCENE_SUGGESTION in diagnostic.suggestions
                for plan in plans
                for diagnostic in plan.diagnostics
            ),
        }
        self.told = json.dumps(last_run)
        severities = [Severity.WARNING, Severity.INFO]
        if self._is_script_call():  # A script has no redo panel to show the details in.
            severities.append(Severity.DETAIL)
        self.report_diagnostics(
            [Diagnostic(severity, message) for severity in severities for message in messages[severity]]
        )


class ROTATION_INSPECTOR_FH_poses(FileHandler):
    bl_label = "Poses"
    bl_import_operator = IMPORT_OPERATOR_ID
    bl_file_extensions = (
        ".csv;.tsv;.txt;.log;.json;.jsonl;.ndjson;.geojson;.npy;.ulg;.bin;.tum;.kitti;.sto;"
        ".g2o;.bag;.mcap;.db3;.bbl;.tlog"  # For these, the error explains how to convert the file.
    )

    @classmethod
    def poll_drop(cls, context: Context | None) -> bool:
        return bool(
            context and context.area and context.area.type == "VIEW_3D" and not check_editable_mode(context)
        )
