import importlib.util
import os
import subprocess
import sys
import tempfile
from collections import namedtuple
from contextlib import redirect_stdout
from unittest import mock

import pytest
from hypothesis import settings

import rotation_inspector
from devtools.environments import create_profile_variables
from rotation_inspector.cli import console, dispatch
from support import ROOT

try:
    import bpy
except ModuleNotFoundError:
    bpy = None

settings.register_profile("deterministic", derandomize=True, database=None, deadline=None)
settings.load_profile("deterministic")

MODULE = "bl_ext.user_default.rotation_inspector"
CommandResult = namedtuple("CommandResult", "status out err")

QUICK_PATHS = (
    "core",
    "parser",
    "trajectory",
    "compare",
    "output",
    "cli/test_convert.py",
    "cli/test_convert_to.py",
    "cli/test_compare.py",
    "cli/test_compare_trajectories.py",
)
"""The paths that --quick collects. It deselects the tests that use one of BLENDER_FIXTURES."""
BLENDER_FIXTURES = {"empty_scene", "extension_zip"}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the tests that need no Blender")
    parser.addoption("--oracles", action="store_true", help="install and require pycolmap and evo")
    parser.addoption("--window", action="store_true", help="also test in the real window, under Xvfb")
    parser.addoption("--screenshots", metavar="DIR", help="keep the window test's screenshots here")


def pytest_configure(config):
    if bpy is None and not config.getoption("quick"):
        raise pytest.UsageError("bpy is not importable. Run `python3 scripts/dev.py test`, or add --quick")
    if bpy and not os.environ.get("BLENDER_USER_RESOURCES"):
        raise pytest.UsageError("Run `python3 scripts/dev.py test`, which gives Blender a temporary profile")
    if config.getoption("oracles"):
        # A test that would skip because a module is missing fails instead.
        pytest.importorskip = lambda name, *_, **__: importlib.import_module(name)
    if importlib.util.find_spec("evo"):  # It writes its settings into the home directory as it is imported.
        with (
            tempfile.TemporaryDirectory() as home,
            mock.patch.dict(os.environ, HOME=home, USERPROFILE=home),
            redirect_stdout(None),
        ):
            importlib.import_module("evo.tools.settings")


def pytest_ignore_collect(collection_path, config):
    quick = [ROOT / "tests" / name for name in QUICK_PATHS]
    is_quick = any(collection_path.is_relative_to(path) or collection_path in path.parents for path in quick)
    return True if config.getoption("quick") and not is_quick else None


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        config.hook.pytest_deselected(
            items=[item for item in items if BLENDER_FIXTURES & {*item.fixturenames}]
        )
        items[:] = [item for item in items if BLENDER_FIXTURES.isdisjoint(item.fixturenames)]


def pytest_report_header():
    if bpy is None:
        return "No Blender"
    return f"Blender {bpy.app.version_string}, as {bpy.app.binary_path or 'the bpy package'}"


@pytest.fixture
def empty_scene():
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    editing = bpy.context.preferences.edit  # The first is on by default from Blender 5.2.
    editing.use_keyframe_insert_available = editing.use_keyframe_insert_needed = False
    return bpy.context.scene


@pytest.fixture
def enabled(empty_scene):
    """The add-on's settings, with the add-on registered."""
    rotation_inspector.register()
    yield bpy.context.scene.rotation_inspector
    rotation_inspector.unregister()


@pytest.fixture
def command(capfd):
    """Runs a command in this process."""

    def run(*arguments):
        console.flush_streams()
        capfd.readouterr()
        return CommandResult(dispatch.run_in_process(arguments), *capfd.readouterr())

    return run


@pytest.fixture
def convert(command, tmp_path):
    def run(content, *options):
        (tmp_path / "in").write_bytes(content.encode() if isinstance(content, str) else content)
        return command("convert", tmp_path / "in", *options)

    return run


@pytest.fixture(scope="session")
def extension_zip(tmp_path_factory):
    from devtools.build import build_zip

    return build_zip(tmp_path_factory.mktemp("zip"))


@pytest.fixture(scope="session")
def installed(extension_zip, tmp_path_factory):
    """The environment of a clean Blender profile with the zip installed and enabled."""
    env = create_profile_variables(tmp_path_factory.mktemp("profile"))
    if bpy.app.binary_path:
        install = [bpy.app.binary_path, "-c", "extension", "install-file", "-r", "user_default", "-e"]
    else:
        script = "import bpy, sys; "
        script += "bpy.ops.extensions.package_install_files(filepath=sys.argv[1], repo='user_default')"
        install = [sys.executable, "-c", script]
    subprocess.run([*install, extension_zip], env=env, check=True, timeout=300)
    return env


@pytest.fixture(scope="session")
def run_script(installed, tmp_path_factory):
    """Runs a Python file in a new background Blender that has the zip installed."""

    def run(path, *arguments, blend=None):
        if bpy.app.binary_path:
            launcher = [bpy.app.binary_path, "--background", "--python-exit-code", "1", "--python"]
            if blend:
                launcher.insert(2, blend)
        else:
            open_statement = f"bpy.ops.wm.open_mainfile(filepath={str(blend)!r})" if blend else ""
            script = f"import bpy, addon_utils, runpy, sys\naddon_utils.enable({MODULE!r})\n"
            script += f"{open_statement}\nrunpy.run_path(sys.argv[1])\n"
            if bpy.app.version < (4, 3):  # It crashes in a normal exit once the glTF exporter has run.
                script += "import os; sys.stdout.flush(); sys.stderr.flush(); os._exit(0)"
            launcher = [sys.executable, "-c", script]
        result = subprocess.run(
            [*launcher, ROOT / path, "--", *map(str, arguments)],
            env=installed,
            cwd=tmp_path_factory.mktemp("elsewhere"),
            capture_output=True,
            encoding="utf-8",
            timeout=600,
        )
        return CommandResult(result.returncode, result.stdout, result.stderr)

    return run
