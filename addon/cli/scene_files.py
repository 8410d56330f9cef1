"""Options and file iteration for the commands that open scene files: `report` and `motion`."""

from __future__ import annotations

import argparse
import glob
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..core.diagnostics import RotationError
from ..core.formatting import format_count, format_name_list
from ..output.atomic_write import OutputSet, OverwritesInputError
from ..trajectory.timeline import MAX_FRAME
from .console import ProgressLine, print_message, suppress_output

if TYPE_CHECKING:  # The commands import bpy only when they run.
    from bpy.types import Object

    from ..blender.actions import ActionIndex, Animation
    from ..blender.targets import Target
    from ..blender.unkeyed_values import PropertyValues


class OpenScene(NamedTuple):
    """The current scene of an open file.

    Attributes:
        file: The file name to display.
        targets: The objects and bones of this scene that the options select.
        animations: The animations that --animation selects, by name. Empty without that option.
        rest_values: The property values before any animation was applied, if they are known.
    """

    file: str
    targets: list[Target]
    animations: dict[str, Animation]
    rest_values: PropertyValues


class FileCounts(NamedTuple):
    unreadable_count: int
    unchecked_count: int  # Files that were read, but for which --fail-on cannot be evaluated.


def _parse_frame_range(text: str) -> range:
    """Parse `text` as FRAME, FIRST:LAST or FIRST:LAST:STEP. LAST is inclusive."""
    match = re.fullmatch(r"(-?\d{1,9})(?::(-?\d{1,9})(?::([1-9]\d{0,8}))?)?", text.strip())
    if not match:
        raise argparse.ArgumentTypeError(f"expected FRAME, FIRST:LAST or FIRST:LAST:STEP, got {text!r}")
    first, last = int(match[1]), int(match[2] or match[1])
    if not -MAX_FRAME <= first <= last <= MAX_FRAME:
        raise argparse.ArgumentTypeError(
            f"expected -{MAX_FRAME} <= FIRST <= LAST <= {MAX_FRAME}, got {text!r}"
        )
    return range(first, last + 1, int(match[3] or 1))


def add_scene_options(parser: argparse.ArgumentParser, default_frames: str) -> None:
    """Add the options that select files, frames and targets to `parser`.

    `default_frames` describes the default frame range in the help text of --frames.
    """
    parser.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help=".blend, .glb, .gltf, .fbx, .bvh or USD files; wildcards are expanded",
    )
    parser.add_argument("--current", action="store_true", help="use the open scene instead of files")
    parser.add_argument(
        "--frames",
        type=_parse_frame_range,
        metavar="FIRST:LAST[:STEP]",
        help=f"frame range (default: {default_frames})",
    )
    parser.add_argument(
        "--animation",
        metavar="NAME",
        help="evaluate this animation over its own frame range, or each one with `all`",
    )
    parser.add_argument(
        "--name", metavar="PATTERN", help="only objects or bones whose name matches, such as 'Wheel*'"
    )
    parser.add_argument(
        "--collection", metavar="NAME", help="only objects in this collection or its child collections"
    )


def _expand_wildcards(pattern: str) -> list[str]:
    """Return the files that match `pattern`, or `pattern` itself. Windows shells do not expand wildcards."""
    if Path(pattern).exists():
        return [pattern]
    return sorted(glob.glob(pattern, recursive=True)) or [pattern]


def resolve_input_files(options: argparse.Namespace) -> list[str]:
    """Return the paths that `options` selects, and import `bpy` with its output suppressed."""
    if bool(options.files) == options.current:
        raise RotationError("Expected exactly one of FILE arguments and --current")
    with suppress_output(1):
        import bpy

        from ..blender.files import check_background

    if options.files:
        check_background()
    return [file for name in options.files for file in _expand_wildcards(name)] or [bpy.data.filepath]


def _select_targets(options: argparse.Namespace) -> list[Target]:
    """Return the targets in the open file that match `options`, sorted by object name."""
    import bpy

    from ..blender.targets import get_owner_object, include_bones

    if options.collection is None:
        scenes = [bpy.context.scene] if options.current else bpy.data.scenes[:]
        candidates = {obj for scene in scenes for obj in scene.objects}
    elif options.collection in bpy.data.collections:
        candidates = set(bpy.data.collections[options.collection].all_objects)
    else:
        raise RotationError(f'no collection named "{options.collection}"')
    objects = sorted(candidates, key=lambda obj: obj.name_full)

    def is_name_match(name: str) -> bool:
        return options.name in (None, name) or fnmatchcase(name, options.name)

    targets = include_bones(objects) if options.bones else objects
    return [
        target
        for target in targets
        if is_name_match(target.name) or is_name_match(get_owner_object(target).name)
    ]


def _iter_binding_warnings(
    action_index: ActionIndex, selected_animations: dict[str, Animation], include_orphans: bool
) -> Iterator[str]:
    """Yield a warning for each action or F-curve that is skipped, or whose owner was inferred."""
    from ..blender.actions import get_bone_names

    if include_orphans and (orphans := action_index.find_orphans()):
        yield f"skipped {format_name_list(orphans)}: the keyframes match no object in the file"
    keyed_bones: dict[Object, set[str]] = defaultdict(set)
    for animation in selected_animations.values():
        for owner, binding in animation.bindings.items():
            if binding.is_inferred:
                action_name = binding.action.name
                yield f'the action "{action_name}" is unassigned, so it was evaluated on "{owner.name}"'
            if getattr(owner, "pose", None):
                keyed_bones[owner] |= get_bone_names(
                    path for path in binding.fcurves_by_path if "rotation_" in path
                )
    for armature, bones in keyed_bones.items():
        if missing := sorted(bones.difference(armature.pose.bones.keys())):
            missing_names = format_name_list(missing)
            yield f'skipped the keyframes of {missing_names}: "{armature.name}" has no such bone'


def _select_file_animations(
    file_name: str, options: argparse.Namespace, is_motion_analysis: bool
) -> dict[str, Animation]:
    """Return the animations that --animation selects, and warn about those that will not be evaluated."""
    from ..blender.actions import ALL_ANIMATIONS, ActionIndex, select_animations

    action_index = ActionIndex()
    animation_name = options.animation
    if animation_name is not None:
        selected_animations = select_animations(action_index.get_animations(), animation_name)
        for warning in _iter_binding_warnings(
            action_index, selected_animations, animation_name == ALL_ANIMATIONS
        ):
            print_message(f"warning: {file_name}: {warning}")
        return selected_animations
    if is_motion_analysis and options.fail_on:  # `motion` checks the other animations too.
        for warning in _iter_binding_warnings(action_index, {}, include_orphans=True):
            print_message(f"warning: {file_name}: {warning}")
    elif options.frames or is_motion_analysis:
        skipped_animations = [
            name for name, animation in action_index.get_animations().items() if not animation.is_playing
        ]
        skipped_animations += action_index.find_orphans()
        if skipped_animations:
            print_message(
                f"warning: {file_name}: {format_count(len(skipped_animations), 'animation')} not evaluated: "
                f"{format_name_list(skipped_animations)}. Pass --animation NAME or --animation all"
            )
    return {}


def _report_blocked_drivers(file_name: str, has_checks: bool) -> bool:
    """Print a message if Blender skipped drivers in `file_name` because script execution is disabled.

    The message is an error if `has_checks` is True (--fail-on was passed), and otherwise a warning. Return
    True if an error was printed.
    """
    from ..blender.files import find_blocked_drivers

    blocked_drivers = list(dict.fromkeys(find_blocked_drivers()))
    if not blocked_drivers:
        return False
    names = ", ".join(blocked_drivers if len(blocked_drivers) <= 5 else [*blocked_drivers[:5], "..."])
    message = f"a driver was blocked because scripts are not run, so rotations may differ: {names}"
    if has_checks:
        print_message(
            f"error: {file_name}: --fail-on cannot pass: {message}. "
            "If you trust the file, open it with blender --enable-autoexec and use --current"
        )
    else:
        print_message(f"warning: {file_name}: {message}")
    return has_checks


def _process_open_file(
    file_name: str,
    rest_values: PropertyValues,
    options: argparse.Namespace,
    process_scene: Callable[[OpenScene], None],
    is_motion_analysis: bool,
) -> int:
    """Call `process_scene` for each scene of the open file, and return the number of targets."""
    from ..blender.timeline import run_per_scene

    targets = _select_targets(options)
    if not targets:
        print_message(f"warning: {file_name}: no object matches")
        return 0
    animations = _select_file_animations(file_name, options, is_motion_analysis)
    run_per_scene(
        targets,
        lambda scene_targets: process_scene(OpenScene(file_name, scene_targets, animations, rest_values)),
    )
    return len(targets)


def process_files(
    files: list[str],
    options: argparse.Namespace,
    outputs: OutputSet,
    process_scene: Callable[[OpenScene], None],
    progress: ProgressLine,
    is_motion_analysis: bool = False,
) -> FileCounts:
    """Call `process_scene` for each scene of `files`.

    An error in one file is printed, and processing continues with the next file.
    """
    from ..blender.files import get_referenced_files, open_file

    unreadable_count = unchecked_count = target_count = 0
    for file in files:
        label = Path(file).name if options.current else file  # `bpy.data.filepath` is absolute.
        progress.show(f"{label}: opening")
        try:
            with suppress_output(2):
                rest_values = open_file(Path(file)) if options.files else {}
            outputs.add_inputs(get_referenced_files())
            if count := _process_open_file(label, rest_values, options, process_scene, is_motion_analysis):
                target_count += count
                unchecked_count += _report_blocked_drivers(label, bool(options.fail_on))
        except OverwritesInputError:
            raise
        except RotationError as error:
            print_message(f"error: {label}: {error}")
            unreadable_count += 1
    progress.clear()
    if unreadable_count == len(files) and options.out:
        raise RotationError(f"No input file could be read, so {options.out} was not written")
    if options.fail_on and not (target_count or unreadable_count):
        print_message("error: --fail-on cannot pass: no object matches in any file")
        unchecked_count = len(files)
    return FileCounts(unreadable_count, unchecked_count)
