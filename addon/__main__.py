"""`python -m rotation_inspector`."""

import sys

from .cli import run

sys.exit(run())
