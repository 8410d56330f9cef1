"""The part of dev.py that runs inside Blender: it imports the checkout's package and runs the task."""

import importlib.util
import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def load_package() -> None:
    """Import addon/ under the name that it is installed as."""
    spec = importlib.util.spec_from_file_location("rotation_inspector", ROOT / "addon" / "__init__.py")
    if spec is None or spec.loader is None:
        raise ImportError("addon/__init__.py is missing")
    sys.modules[spec.name] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)


def main(task: str, *arguments: str) -> int:
    sys.path.append(str(ROOT / "scripts"))
    if packages := os.environ.get("ROTATION_INSPECTOR_PACKAGES"):
        sys.path.append(packages)
    load_package()
    if task == "test":
        import pytest

        return int(pytest.main(list(arguments)))
    return int(importlib.import_module(f"devtools.{task}").main(list(arguments)))


if __name__ == "__main__":
    status = main(*sys.argv[sys.argv.index("--") + 1 :])
    from rotation_inspector.cli.console import exit_if_bpy_loaded

    exit_if_bpy_loaded(status)
    sys.exit(status)
