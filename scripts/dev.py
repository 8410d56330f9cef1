#!/usr/bin/env python3
"""Set up an environment and run a development task in it.

Tasks use the Blender program in $BLENDER, on PATH, or in the Windows or macOS install directory. Without one,
uv installs the bpy package and the Python that it requires under .dev/. Further arguments are passed to the
task: `test -k parser` goes to pytest.
"""

import argparse
import sys

from devtools import SetupError, environments

TASKS = {
    "demo": "render the 24 orientations into dist/demo and print their table",
    "test": "run the tests; with --quick, only those that need no Blender",
    "build": "build the extension zip in dist/",
    "bench": "measure speed, accuracy and memory against other libraries",
    "lint": "run ruff, import-linter and mypy",
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="tasks:\n" + "\n".join(f"  {name:7}{text}" for name, text in TASKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("task", choices=TASKS)
    parser.add_argument(
        "--bpy", choices=environments.PYTHON_BY_BPY_VERSION, help="use this series of the bpy package"
    )
    options, task_arguments = parser.parse_known_args()
    try:
        if options.task == "lint":
            return environments.run_linters()
        if options.task == "test" and "--quick" in task_arguments and not options.bpy:
            return environments.run_quick_tests(task_arguments)
        return environments.run_in_blender(options.task, task_arguments, options.bpy)
    except SetupError as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
