"""Write the rotation of every object, and optionally every bone, in .blend, glTF, FBX, BVH or USD files."""

import argparse
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.decomposition import FLAGS, DecompositionBatch
from ...core.formatting import SPACES, format_count
from ...output.atomic_write import write_all_atomically
from ...output.tables import DecompositionWriter
from ..console import ProgressLine, print_message, suppress_output
from ..options import (
    add_convention_option,
    add_fail_on_option,
    add_table_options,
    open_primary_output,
    parse_non_negative,
)
from ..scene_files import OpenScene, add_scene_options, process_files, resolve_input_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_options(parser, "the current frame")
    parser.add_argument("--bones", action="store_true", help="add a row for each bone")
    parser.add_argument("--space", choices=SPACES, default="world", help="reference space (default: world)")
    add_convention_option(parser, "axis convention of the output")
    add_fail_on_option(parser, (*FLAGS, "off-grid"), "row")
    parser.add_argument(
        "--tolerance",
        type=parse_non_negative,
        default=0.01,
        metavar="DEGREES",
        help="angle to the nearest cube orientation above which a row is off-grid (default: 0.01)",
    )
    add_table_options(parser)


class _FailOnChecker:
    """Counts the rows that fail each --fail-on check, and records the first such row."""

    def __init__(self, checks: Sequence[str], tolerance_degrees: float) -> None:
        self.checks = dict.fromkeys(checks)
        self.tolerance = math.radians(tolerance_degrees)
        self.counts: Counter[str] = Counter()
        self.first_examples: dict[str, str] = {}

    def check_rows(self, labels: Sequence[Sequence[Any]], decompositions: DecompositionBatch) -> None:
        for check in self.checks:
            if check == "off-grid":
                failing_rows = np.flatnonzero(~(decompositions.offset <= self.tolerance))
            else:
                failing_rows = np.flatnonzero([check in flags for flags in decompositions.flags])
            if len(failing_rows):
                file, obj, bone, frame = (column[int(failing_rows[0])] for column in labels)
                name = f'"{obj}" bone {bone}' if bone else f'"{obj}"'
                self.counts[check] += len(failing_rows)
                self.first_examples.setdefault(check, f"{name} in {file} at frame {frame}")


def _choose_default_frames(scene: OpenScene, is_current_scene: bool) -> range | None:
    """Return the frames to report when --frames is omitted, or None to read the pose as it was loaded.

    The result contains only the current frame if the targets of `scene` depend on a simulation, which must be
    run up to that frame. It is always None if `is_current_scene` is True.
    """
    import bpy

    from ...blender.simulation import find_simulated_frames
    from ...blender.targets import get_owner_object

    frame = bpy.context.scene.frame_current
    if is_current_scene or not find_simulated_frames(list(map(get_owner_object, scene.targets)), frame):
        return None
    return range(frame, frame + 1)


def run(options: argparse.Namespace) -> int:
    files = resolve_input_files(options)
    from ...blender.playback import run_with_animation
    from ...blender.sampler import check_sample_count
    from ...features.motion.tracks import Take
    from ...features.report.report import LABEL_COLUMNS, ReportRows, generate_report

    checker = _FailOnChecker(options.fail_on, options.tolerance)
    progress = ProgressLine()
    has_animation_column = options.animation == "all"

    def report_frames(scene: OpenScene, animation: str, frames: range | None) -> None:
        def write_rows(rows: ReportRows) -> None:
            labels = rows.labels
            if has_animation_column:
                labels = [*labels, [animation] * len(rows.decompositions)]
            writer.write_batch(labels, rows.decompositions, rows.noise)
            checker.check_rows(rows.labels, rows.decompositions)

        def show_progress(fraction: float) -> None:
            progress.show(f"{scene.file}: {animation} {fraction:.0%}, {writer.row_count:,} rows")

        generate_report(
            scene.file, scene.targets, frames, options.space, options.convention, write_rows, show_progress
        )

    def report_scene(scene: OpenScene) -> None:
        if not scene.animations:
            report_frames(scene, "", options.frames or _choose_default_frames(scene, options.current))
        frame_ranges = {
            name: options.frames or Take.from_animation(name, animation).frames
            for name, animation in scene.animations.items()
        }
        for name, frames in frame_ranges.items():
            check_sample_count(len(scene.targets), frames, name)
        for name, frames in frame_ranges.items():
            run_with_animation(
                scene.animations[name], scene.rest_values, partial(report_frames, scene, name, frames)
            )

    inputs = [Path(file) for file in files if file]
    with (
        write_all_atomically(inputs) as outputs,
        open_primary_output(options, outputs) as (stream, file_format),
        suppress_output(1),
    ):
        label_columns = [*LABEL_COLUMNS, "animation"] if has_animation_column else LABEL_COLUMNS
        writer = DecompositionWriter(stream, label_columns, file_format, options.matrix)
        counts = process_files(files, options, outputs, report_scene, progress)
        writer.finish_table()
    for check, count in checker.counts.items():
        print_message(
            f"failed: {format_count(count, check + ' row')}; the first is {checker.first_examples[check]}"
        )
    if counts.unreadable_count or counts.unchecked_count:
        return 2
    return 1 if checker.counts else 0
