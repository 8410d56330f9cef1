"""Runs each use_*.py in Blender's real window. For Blender 4.3.2, and with --sid for 5.2:

.ci/debian-blender [--sid] python3 scripts/dev.py test --window tests/window

`-k use_panel` runs one script, and `--screenshots=DIR` keeps the screenshots. These variables narrow a run:

WINDOW_SIZE=1366x768     the screen, instead of each script's default sizes
WINDOW_PARTS=start,end   only these of the parts that a script passes to `run_steps`
WINDOW_SCRIPT=/tmp/a.py  a custom script, instead of the use_*.py
"""

import os
import shutil
import subprocess
from pathlib import Path

import bpy
import pytest

SCRIPT_DIRECTORY = Path(__file__).parent
SIZES = {
    "use_lesson": ["1366x768"],
    "use_first_minute": ["1366x768", "1920x1080"],
    "use_show_turn": ["1366x768"],
}


def iter_runs():
    custom_script, custom_size = os.environ.get("WINDOW_SCRIPT"), os.environ.get("WINDOW_SIZE")
    for script in [Path(custom_script)] if custom_script else sorted(SCRIPT_DIRECTORY.glob("use_*.py")):
        for size in [custom_size] if custom_size else SIZES.get(script.stem, ["1500x1150"]):
            yield pytest.param(script, size, id=f"{script.stem}-{size}")


@pytest.mark.parametrize(("script", "size"), list(iter_runs()))
def test_window_script_passes(script, size, request, tmp_path):
    if not request.config.getoption("--window"):
        pytest.skip("runs with --window")
    assert bpy.app.binary_path, "--window needs the Blender program"
    assert shutil.which("xvfb-run"), "--window needs Xvfb"
    assert shutil.which("import"), "--window needs ImageMagick"
    screenshot_directory = request.config.getoption("--screenshots")
    output_directory = Path(screenshot_directory or tmp_path).absolute()
    output_directory.mkdir(parents=True, exist_ok=True)
    screen = ["xvfb-run", "--auto-servernum", f"--server-args=-screen 0 {size}x24"]
    blender = [
        bpy.app.binary_path,
        "--enable-event-simulate",
        "--window-geometry",
        "0",
        "0",
        *size.split("x"),
    ]
    setup = f"import sys; sys.path.append({str(SCRIPT_DIRECTORY)!r})"
    result = subprocess.run(
        [*screen, *blender, "--python-expr", setup, "--python", script, "--", output_directory],
        env=request.getfixturevalue("installed") | {"WINDOW_PICTURES": str(screenshot_directory or "")},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=2400,
    )
    print(result.stdout)
    assert "All steps passed" in result.stdout
    # Blender prints an error in a draw function, or a property that does not exist, and continues.
    assert "Traceback" not in result.stdout
    assert "rna_uiItem" not in result.stdout
