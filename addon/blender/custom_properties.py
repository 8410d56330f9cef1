"""The key of every custom property that the add-on stores in .blend files.

Keys and values are a file format and must never change. `migrations` reads the formats of earlier releases.
The scene's settings are RNA properties, which `settings` defines.
"""

from typing import Literal

from bpy.types import Object

from ..core.orientations import ORIENTATION_NAMES

# Ownership

OWNED_BLOCKS_KEY = "made_by_rotation_inspector"
"""On a gallery, a model snapshot or an imported object: pointers to the data-blocks created for it."""

RECORDED_STATE_KEY = "recorded_state"
"""On a generated object, its data or a material: checksums of its properties. See `block_state`."""

LEGACY_STATE_KEY = "as_made"
"""On an object from 0.4.0: its modifier and constraint count ("stack"), and a geometry "checksum"."""

# Galleries

GALLERY_KIND_KEY = "gallery_kind"
"""On a gallery: its layout, which is "table", "picker" or "two_turns". The default is "table"."""

GALLERY_STEPS_KEY = "gallery_steps"
"""On an animated gallery: the caption of each animation step."""

PREVIOUS_VIEW_KEY = "earlier_view"
"""On a gallery: the `RegionView3D` properties to restore when it is removed."""

GALLERY_ROLE_KEY = "gallery_role"
"""On an object of a gallery: its `Role`."""

ORIENTATION_KEY = "orientation"
"""On a cell: the name of its cube orientation, such as "upForward"."""

ORIGINAL_KEY = "original"
"""On a cell that instances a model: a pointer to the model's reference root."""

PREVIOUS_CAMERA_KEY = "earlier_camera"
"""On a gallery's camera: a pointer to the scene camera that it replaced."""

# Model snapshots, which are the collections that cells instance

OTHER_ROOTS_KEY = "other_parts"
"""On a snapshot: pointers to the model's other roots. Up to 0.3.0, a group of pointers on each cell."""

SNAPSHOT_FRAME_KEY = "frozen_on_frame"
"""On a snapshot: the frame on which the model was evaluated."""

REFERENCE_ROTATION_KEY = "reference_rotation"
"""On a snapshot: the rotation that was removed from the model, as 9 floats in row-major order.

It is absent up to 0.4.0, which removed the root's rotation on the frame when the gallery was added.
"""

GEOMETRY_AXES_KEY = "geometry_axes"
"""On a snapshot: the model's estimated axes relative to its reference orientation, as 9 floats by rows.

It is absent up to 0.4.0, and then counts as the identity.
"""

# Imported trajectories

IMPORT_METADATA_KEY = "rotation_inspector_logs"
"""On an action: import metadata by bone name, or by "" for the object. 0.4.0 stored it on the object."""

PATH_TARGET_KEY = "path_of"
"""On a path curve object: the name of the imported object, followed by the bone's name for a bone."""

PATH_NAME_KEY = "made_as"
"""On a path curve object: its name at creation, which reveals whether the user renamed it."""

Role = Literal["cell", "copy", "bones", "label", "arrow", "floor", "handle", "board", "camera", "stage"]
"""The values of `GALLERY_ROLE_KEY`.

- "cell": an aeroplane, or an Empty that instances the model snapshot.
- "copy": a snapshot object that shares its data with the model, or the Empty that parents the snapshot.
- "bones": a snapshot object with a generated mesh: bones, a point cloud, a metaball or merged parts.
- "label": a text object.
- "arrow": the arrow along a cell's rotation axis.
- "floor": the floor tile or the world axes at a cell.
- "handle": the Empty that parents the gallery.
- "board": the image Empty behind the labels.
- "camera": the camera that renders the gallery.
- "stage": that camera's light or backdrop.
"""


def is_cell(obj: Object) -> bool:
    """Return True if `obj` stores the name of a cube orientation."""
    orientation_name = obj.get(ORIENTATION_KEY)
    return isinstance(orientation_name, str) and orientation_name in ORIENTATION_NAMES


def get_stored_role(obj: Object) -> Role | None:
    """Return the role that the custom properties of `obj` specify, or None."""
    role: Role | None = "cell" if is_cell(obj) else obj.get(GALLERY_ROLE_KEY)
    return role
