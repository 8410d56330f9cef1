"""Find sign flips, Euler jumps, gimbal lock, pops and unused keys in the animation of scene files."""

from __future__ import annotations

import argparse
import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.diagnostics import RotationError
from ...core.formatting import format_count
from ...features.motion.detectors import FINDING_KINDS
from ...features.motion.plot import Plot, PlotMarker, write_svg
from ...output.atomic_write import write_all_atomically
from ...output.tables import RowWriter
from ..console import ProgressLine, print_message, suppress_output
from ..options import add_fail_on_option, add_output_options, open_primary_output
from ..scene_files import OpenScene, add_scene_options, process_files, resolve_input_files

if TYPE_CHECKING:  # The commands import bpy only when they run.
    from ...blender.targets import Target
    from ...features.motion.search import SearchResult
    from ...features.motion.tracks import Finding

_COLUMNS = (
    *("file", "object", "bone", "animation", "frame", "end_frame"),
    *("kind", "certain", "travel_deg", "turn_deg", "description"),
)
_MAX_PLOTS_WITH_FINDINGS = 40  # Both limits are per animation.
_MAX_PLOTS_WITHOUT_FINDINGS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_options(parser, "all keyframes and the scene's range")
    parser.add_argument(
        "--bones", action="store_true", default=True, help="no effect: bones are always included"
    )
    add_fail_on_option(parser, FINDING_KINDS, "certain finding")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE.svg", help="also write a plot of the angular speeds"
    )
    add_output_options(parser)


def _create_plots(
    scene: OpenScene, result: SearchResult, targets: list[Target], frames: range | None
) -> list[Plot]:
    """Return angular speed plots for the targets that have the largest findings in `result`.

    If `result` has no findings, return plots for the members of `targets` that rotate the most.
    """
    from ...blender.targets import describe_target
    from ...features.motion.search import compute_speeds, get_frame_span

    take, findings, played_frames = result
    findings_by_target = defaultdict(list)
    for finding in sorted(findings, key=lambda finding: (not finding.certain, -finding.travel)):
        findings_by_target[finding.target].append(finding)

    def create_plot(target: Target) -> Plot:
        name = ", ".join(filter(None, (Path(scene.file).name, take.name, describe_target(target))))
        target_findings = findings_by_target.get(target, [])
        plot_frames = frames or get_frame_span(target, take, played_frames.get(target))
        markers = [
            PlotMarker(finding.kind, finding.frame, finding.end, finding.certain, finding.description)
            for finding in target_findings
        ]
        speeds = compute_speeds(target, take, plot_frames, target_findings, played_frames.get(target))
        return Plot(name, plot_frames, speeds, markers)

    if findings:
        return [create_plot(target) for target in list(findings_by_target)[:_MAX_PLOTS_WITH_FINDINGS]]
    return heapq.nlargest(
        _MAX_PLOTS_WITHOUT_FINDINGS, map(create_plot, targets), key=lambda plot: plot.speeds.travel
    )


def _round_frame(value: float) -> float:
    """Round the frame `value` to three decimals, or to an `int` if it is within 0.001 of one."""
    return round(value) if abs(value - round(value)) < 1e-3 else round(value, 3)


def _create_row(file_name: str, animation: str, finding: Finding) -> dict[str, object]:
    obj = finding.target.id_data
    return {
        "file": file_name,
        "object": obj.name,
        "bone": "" if finding.target == obj else finding.name,
        "animation": animation,
        "frame": _round_frame(finding.frame),
        "end_frame": _round_frame(finding.end),
        "kind": finding.kind,
        "certain": finding.certain,
        "travel_deg": round(math.degrees(finding.travel), 2),
        "turn_deg": round(math.degrees(finding.turn), 2),
        "description": finding.description,
    }


class _FindingSummary:
    """Counts findings, and records for each kind the first finding whose `certain` field is True."""

    def __init__(self) -> None:
        self.total_count = 0
        self.certain_counts: Counter[str] = Counter()
        self.first_examples: dict[str, str] = {}

    def add_finding(self, file_name: str, animation: str, finding: Finding) -> None:
        self.total_count += 1
        if finding.certain:
            location = f'"{animation}" of {file_name}' if animation else file_name
            self.certain_counts[finding.kind] += 1
            self.first_examples.setdefault(finding.kind, f"{finding.description}, in {location}")

    def print_totals(self, fail_on: Sequence[str]) -> bool:
        """Print the finding counts, and return True if a --fail-on check failed.

        A check fails if a finding has a kind in `fail_on` and its `certain` field is True.
        """
        uncertain_count = self.total_count - self.certain_counts.total()
        print_message(
            f"{format_count(self.total_count, 'finding')}, of which {uncertain_count} may be intentional"
        )
        failed_kinds = [kind for kind in FINDING_KINDS if kind in fail_on and kind in self.first_examples]
        for kind in failed_kinds:
            count_text = format_count(self.certain_counts[kind], f"{kind} finding")
            print_message(f"failed: {count_text}; the first is {self.first_examples[kind]}")
        return bool(failed_kinds)


def run(options: argparse.Namespace) -> int:
    files = resolve_input_files(options)
    from ...blender.actions import ActionIndex
    from ...blender.transaction import atomic
    from ...features.motion.search import FindingSearch
    from ...features.motion.tracks import Take, group_by_owner

    if options.plot and options.plot.suffix.lower() != ".svg":
        raise RotationError(f"Expected a file name ending in .svg for --plot, got {options.plot}")
    frames = range(options.frames[0], options.frames[-1] + 1) if options.frames else None
    columns = [name for name in _COLUMNS if name != "animation" or options.animation == "all"]
    progress = ProgressLine()
    summary = _FindingSummary()
    plots: list[Plot] = []

    @atomic
    def analyze_scene(scene: OpenScene) -> None:
        takes = [Take.from_animation(name, animation) for name, animation in scene.animations.items()]
        takes = takes or [Take.from_playing(scene.targets)]
        search = FindingSearch(scene.targets, takes, frames, scene.rest_values)
        targets_by_owner = group_by_owner(scene.targets)
        for result in search.iter_results(lambda fraction: progress.show(f"{scene.file}: {fraction:.0%}")):
            findings = [
                finding for finding in result.findings if not frames or finding.overlaps_frames(frames)
            ]
            for finding in findings:
                cells = _create_row(scene.file, result.take.name, finding)
                writer.write_row([cells[name] for name in columns])
                summary.add_finding(scene.file, result.take.name, finding)
            if options.plot:
                animated_targets = list(
                    dict.fromkeys([*result.take.filter_keyed(targets_by_owner), *result.speeds])
                )
                plots.extend(
                    _create_plots(scene, result._replace(findings=findings), animated_targets, frames)
                )
        if options.fail_on and options.animation is None:
            check_unplayed_animations(scene)

    def check_unplayed_animations(scene: OpenScene) -> None:
        """Search the inactive animations of `scene`, and add their --fail-on findings to `summary`."""
        animations = ActionIndex().get_animations(group_by_owner(scene.targets))
        takes = [
            Take.from_animation(name, animation)
            for name, animation in animations.items()
            if not animation.is_playing
        ]
        if not takes:
            return
        for result in FindingSearch(scene.targets, takes, frames, scene.rest_values).iter_results(
            lambda _: None
        ):
            for finding in result.findings:
                is_failure = finding.certain and finding.kind in options.fail_on
                if is_failure and (not frames or finding.overlaps_frames(frames)):
                    summary.add_finding(scene.file, result.take.name, finding)

    inputs = [Path(file) for file in files if file]
    with (
        write_all_atomically(inputs) as outputs,
        open_primary_output(options, outputs) as (stream, file_format),
        suppress_output(1),
    ):
        plot_stream = outputs.open(options.plot) if options.plot else None
        writer = RowWriter(stream, columns, file_format)
        counts = process_files(files, options, outputs, analyze_scene, progress, is_motion_analysis=True)
        writer.finish_table()
        if plot_stream and counts.unreadable_count == len(files):
            raise RotationError(f"No input file could be read, so {options.plot} was not written")
        if plot_stream:
            write_svg(plot_stream, plots)
    has_failures = summary.print_totals(options.fail_on)
    if counts.unreadable_count or counts.unchecked_count:
        return 2
    return 1 if has_failures else 0
