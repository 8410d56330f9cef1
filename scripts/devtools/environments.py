"""Creation of the Python environment that a task needs, with uv, and execution of the task in it."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from . import DEV_DIRECTORY, ROOT, WHEEL_DIRECTORY, SetupError, get_bundled_wheels
from .blender_program import INSTALL_HINT, capture_stdout, find_blender

PYTHON_BY_BPY_VERSION = {"5.3": "3.13", "5.2": "3.13", "4.5": "3.11", "4.2": "3.11"}
"""The Python version that each release series of the bpy package requires, newest first."""

_TOOLING_PYTHON = (ROOT / ".python-version").read_text(encoding="utf-8").strip()
_TASK_RUNNER = str(ROOT / "scripts" / "run_task.py")
_LINT_COMMANDS = (["ruff", "check"], ["ruff", "format", "--check"], ["lint-imports"], ["mypy"])


@cache
def _find_uv() -> str:
    """Return the uv on PATH, or else a copy that pip installs under .dev/."""
    directory = DEV_DIRECTORY / "uv"
    search_path = os.pathsep.join([os.environ.get("PATH", ""), str(directory / "bin")])
    if not shutil.which("uv", path=search_path):
        pip_install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", str(directory), "uv"]
        subprocess.call(pip_install, stdout=sys.stderr)
    if path := shutil.which("uv", path=search_path):
        return path
    raise SetupError("uv is not on PATH, and pip failed to install it. See docs.astral.sh/uv.")


def _run_uv(*arguments: str | Path) -> None:
    # uv does not see the interpreters that pyenv has installed but not activated.
    pyenv_root = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    search_path = [os.environ.get("PATH", ""), *map(str, pyenv_root.glob("versions/3.*/bin"))]
    env = {**os.environ, "PATH": os.pathsep.join(search_path)}
    if subprocess.call([_find_uv(), "--quiet", *arguments], env=env, cwd=ROOT, stdout=sys.stderr):
        raise SetupError(f"`uv {' '.join(map(str, arguments))}` failed with the error above.")


def _download_bundled_wheels() -> None:
    """Download the pure-Python wheels that the extension bundles, unless they are present."""
    missing = ["==".join(path.name.split("-")[:2]) for path in get_bundled_wheels() if not path.exists()]
    if missing:
        pip = ["tool", "run", "--python", sys.executable, "pip", "--quiet"]
        pure_python = ["--only-binary=:all:", "--implementation=py", "--abi=none", "--platform=any"]
        _run_uv(*pip, "download", "--no-deps", *pure_python, "--dest", WHEEL_DIRECTORY, *missing)


def _install_packages(destination: Sequence[str | Path], requirements: Sequence[str]) -> None:
    """Install `requirements`, then the bundled wheels without their dependencies, as Blender does."""
    _download_bundled_wheels()
    if requirements:
        _run_uv("pip", "install", *destination, *requirements)
    _run_uv("pip", "install", *destination, "--no-deps", *get_bundled_wheels())


def _create_environment(name: str, python_version: str, requirements: Sequence[str]) -> Path:
    """Create or update the virtual environment .dev/`name`, and return its interpreter.

    uv downloads `python_version` only if it is not installed.
    """
    directory = DEV_DIRECTORY / name
    python = directory / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        print(f"Creating {directory} on Python {python_version}. This can take minutes.", file=sys.stderr)
        _run_uv("venv", "--clear", "--no-project", "--python", python_version, directory)
    _install_packages(["--python", python], requirements)
    return python


def _prepare_bpy_package(bpy_version: str, requirements: Sequence[str], env: dict[str, str]) -> list[str]:
    """Install the bpy package, and return the command that starts the task runner with it."""
    python_version = PYTHON_BY_BPY_VERSION[bpy_version]
    print(f"Using the bpy {bpy_version} package, on Python {python_version}", file=sys.stderr)
    alternative = f"The Blender program is an alternative to the bpy package. {INSTALL_HINT}"
    try:
        requirements = [f"bpy=={bpy_version}.*", *requirements]
        python = _create_environment(f"bpy-{bpy_version}", python_version, requirements)
    except SetupError as error:
        raise SetupError(f"{error}\n{alternative}") from None
    result = subprocess.run(
        [python, "-c", "import bpy"], env=env, capture_output=True, encoding="utf-8", errors="replace"
    )
    if result.returncode:
        last_line = result.stderr.strip().rpartition("\n")[2]
        raise SetupError(
            f"`import bpy` failed: {last_line}\nOn Debian or Ubuntu, install libgl1 libsm6 libxfixes3 "
            f"libxi6 libxkbcommon0 libxrender1 libxxf86vm1.\n{alternative}"
        )
    return [str(python), _TASK_RUNNER]


def _prepare_blender_program(blender: str, requirements: Sequence[str], env: dict[str, str]) -> list[str]:
    """Install packages for the program's Python, name their directory in `env`, and return the command."""
    command = [blender, "--background", "--factory-startup", "--python-exit-code", "1"]
    probe = "import sys, numpy; print('versions %d.%d' % sys.version_info[:2], numpy.__version__)"
    match = re.search(r"versions (\S+) (\S+)", capture_stdout([*command, "--python-expr", probe], env))
    if not match:
        raise SetupError(f"{blender} has no numpy. On Debian or Ubuntu, install python3-numpy.")
    python_version, numpy_version = match.groups()
    directory = DEV_DIRECTORY / f"python-{python_version}-numpy-{numpy_version}"
    destination = ["--python", sys.executable, "--python-version", python_version, "--only-binary=:all:"]
    # Pinning Blender's numpy makes the resolver choose a compatible SciPy.
    pinned = [f"numpy=={numpy_version}", *requirements] if requirements else []
    _install_packages([*destination, "--target", directory], pinned)
    env["ROTATION_INSPECTOR_PACKAGES"] = str(directory)
    return [*command, "--python", _TASK_RUNNER]


def _get_requirements(task: str, arguments: Sequence[str]) -> list[str]:
    """Return the uv arguments that select the dependency groups of `task`."""
    groups = [task] if task in ("test", "bench") else []
    if "--oracles" in arguments:
        groups.append("oracles")
    return [f"--group={group}" for group in groups]


def create_profile_variables(directory: str | Path) -> dict[str, str]:
    """Return this process's environment variables, with Blender's user directories inside `directory`."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("BLENDER_USER_")}
    return {**env, "BLENDER_USER_RESOURCES": str(directory)}


def run_in_blender(task: str, arguments: Sequence[str], bpy_version: str | None) -> int:
    """Run `task` in Blender with a temporary profile, and return its exit status.

    Without `bpy_version`, use an installed Blender program, or else the newest bpy package.
    """
    with tempfile.TemporaryDirectory(prefix="rotation-inspector-") as profile:
        env = create_profile_variables(profile)
        requirements = _get_requirements(task, arguments)
        if blender := None if bpy_version else find_blender(env):
            command = _prepare_blender_program(blender, requirements, env)
        else:
            newest_version = next(iter(PYTHON_BY_BPY_VERSION))
            command = _prepare_bpy_package(bpy_version or newest_version, requirements, env)
        return subprocess.call([*command, "--", task, *arguments], env=env, cwd=ROOT)


def run_quick_tests(arguments: Sequence[str]) -> int:
    """Run the tests that need no Blender on the tooling's Python version, and return the exit status."""
    python = _create_environment("quick", _TOOLING_PYTHON, _get_requirements("test", arguments))
    return subprocess.call([python, _TASK_RUNNER, "--", "test", *arguments], cwd=ROOT)


def run_linters() -> int:
    """Run every linter, and return the highest exit status."""
    bin_directory = _create_environment("lint", _TOOLING_PYTHON, ["--group=lint"]).parent
    return max(
        subprocess.call([bin_directory / program, *arguments], cwd=ROOT)
        for program, *arguments in _LINT_COMMANDS
    )
