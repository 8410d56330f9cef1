"""Render the classic gallery, and print its table from the saved objects."""

import argparse

import bpy

from rotation_inspector import cube_orientations, scene
from rotation_inspector.cli import dispatch
from rotation_inspector.cli.console import suppress_output
from rotation_inspector.core import formatting

from . import ROOT


def main(arguments: list[str]) -> int:
    argparse.ArgumentParser(prog="dev.py demo").parse_args(arguments)
    output_directory = ROOT / "dist" / "demo"
    if status := dispatch.run_in_process(["gallery", "--out", str(output_directory), "--convention", "y_up"]):
        return int(status)
    with suppress_output(1):
        bpy.ops.wm.open_mainfile(filepath=str(output_directory / "gallery.blend"))
    print(f"{'name':14}{'degrees':>7}  {'axis':29}matrix, by rows")
    for orientation in cube_orientations():
        decomposition = scene.read(bpy.data.objects[orientation.name], convention="y_up")
        rows = "  ".join(
            "[" + " ".join(f"{formatting.format_number(x):>2}" for x in row) + "]"
            for row in decomposition.matrix
        )
        degrees = formatting.format_angle(decomposition.angle).rstrip("°")
        axis = formatting.format_vector(decomposition.axis)
        print(f"{decomposition.orientation:14}{degrees:>7}  {axis:29}{rows}")
    return 0
