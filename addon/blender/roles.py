"""Classification of gallery objects by role.

A duplicate inherits the role of its source, so a role does not imply ownership. See `ownership`.
"""

from bpy.types import Object

from .custom_properties import ORIGINAL_KEY, Role, get_stored_role
from .migrations import infer_legacy_role


def get_role(obj: Object) -> Role | None:
    """Return the gallery role of `obj`, or None if it has none."""
    return get_stored_role(obj) or infer_legacy_role(obj)


def find_cell(obj: Object | None) -> Object | None:
    """Return the nearest of `obj` and its ancestors that is a cell of a model gallery, or None."""
    while obj and not isinstance(obj.get(ORIGINAL_KEY), Object):
        obj = obj.parent
    return obj
