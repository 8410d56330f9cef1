"""Fixtures that run the import and export operators and return their reports."""

import bpy
import pytest


def _wrap_operator(capfd, operator):
    def run_operator(path, **options):
        capfd.readouterr()
        assert operator(filepath=str(path), **options) == {"FINISHED"}
        return "".join(capfd.readouterr())

    return run_operator


@pytest.fixture
def import_poses(capfd, enabled):
    """A function that imports the file at `path` with `options`, and returns the operator's report."""
    return _wrap_operator(capfd, bpy.ops.rotation_inspector.import_poses)


@pytest.fixture
def export_poses(capfd, enabled):
    """A function that exports to `path` with `options`, and returns the operator's report."""
    return _wrap_operator(capfd, bpy.ops.rotation_inspector.export_poses)
