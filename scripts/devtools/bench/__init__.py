"""Benchmarks of speed, accuracy and memory against other libraries, printed as Markdown tables."""

import argparse
import platform
from importlib.metadata import version

import bpy

from . import (
    accuracy,
    animations,
    axes,
    commands,
    compare,
    keyframes,
    large_models,
    memory,
    motion,
    speed,
    trajectories,
)


def main(arguments: list[str]) -> int:
    modules = {
        "speed": speed,
        "accuracy": accuracy,
        "memory": memory,
        "commands": commands,
        "axes": axes,
        "motion": motion,
        "animations": animations,
        "large-models": large_models,
        "keyframes": keyframes,
        "trajectories": trajectories,
        "compare": compare,
    }
    parser = argparse.ArgumentParser(prog="dev.py bench")
    parser.add_argument("--only", choices=modules)
    only = parser.parse_args(arguments).only
    library_versions = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "pytransform3d", "numpy-quaternion")
    )
    print(f"Blender {bpy.app.version_string}, Python {platform.python_version()}, {library_versions}")
    for name, module in modules.items():
        if only in (None, name):
            print()
            module.run_benchmark()
    return 0
