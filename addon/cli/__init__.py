"""The command-line interface. `commands` has one module per command, and the other modules are shared.

Start with `dispatch`. Only the commands that need `bpy` import it.
"""

from .dispatch import main, run

__all__ = ["main", "run"]
