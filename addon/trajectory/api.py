"""The public `read_poses` function."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from ..core.conventions import CONVENTIONS
from ..core.diagnostics import AmbiguousFileError, RotationError, sort_by_severity
from ..core.representations import get_representation
from ..core.suggestions import KeywordFormatter
from .loader import load_trajectory, normalize_trajectory
from .model import Trajectory
from .options import AUTO, ReadOptions, parse_columns, parse_position_columns
from .stream import open_reader
from .up_axis import infer_body_type

_ColumnList = str | Sequence[str | int] | None


def _join_columns(columns: _ColumnList) -> str | None:
    """Return `columns` as the comma-separated text that the command line accepts."""
    return columns if columns is None or isinstance(columns, str) else ",".join(map(str, columns))


def read_poses(
    path: str | os.PathLike[str],
    *,
    source: str = AUTO,
    form: str | None = None,
    columns: _ColumnList = None,
    position_columns: _ColumnList = None,
    convention: str | None = None,
    invert: bool | None = None,
    invert_rotation: bool = False,
    rate: float | None = None,
    encoding: str | None = None,
    skip_bad: bool = False,
) -> Trajectory:
    """Read a trajectory file, with the same reading options as the `convert` command.

    Args:
        path: The file, or the directory of a COLMAP model.
        source: The identifier of the tool that wrote the file, such as "tum". "auto" detects it.
        form: The rotation representation, such as "quaternion_wxyz". None infers it.
        columns: The rotation columns, by name or 1-based index, such as "qw,qx,qy,qz" or "2-5". A body name
            or a filter such as "obj_id=5" selects one of several bodies.
        position_columns: The x, y and z columns, by name or 1-based index.
        convention: The identifier of the file's axis convention. It does not change any value.
        invert: True inverts each pose, False uses each pose as stored, and None follows the source.
        invert_rotation: If True, invert each rotation and keep its position.
        rate: The sample rate in Hz. It replaces any timestamps in the file.
        encoding: The text encoding, such as "cp1251". None detects it.
        skip_bad: If True, skip malformed rows instead of raising an error.

    Returns:
        Body-to-world poses, in the order in which `convert --to` writes them. The attributes are `rotations`
        (n, 3, 3), `positions` (n, 3), `timestamps` (n,) in seconds, `names`, `source` and `convention`.
        Positions are in meters if the file or its source declares a unit. An absent field is None.

    Raises:
        RotationError: An argument is invalid, or the file is unreadable or ambiguous. The message names the
            arguments that resolve an ambiguity.

    Warns:
        UserWarning: For each diagnostic that `convert` prints, such as for dropped rows.
    """
    if convention is not None and convention not in CONVENTIONS:
        raise RotationError(f"Expected convention to be one of {', '.join(CONVENTIONS)}, got {convention!r}")
    rotation_columns, row_filter = parse_columns(_join_columns(columns))
    options = ReadOptions(
        source=source.lower(),
        representation=get_representation(form) if form else None,
        columns=rotation_columns,
        row_filter=row_filter,
        position_columns=parse_position_columns(_join_columns(position_columns)),
        convention=convention,
        invert=invert,
        invert_rotation=invert_rotation,
        rate=rate,
        encoding=encoding,
        skip_bad=skip_bad,
    )
    formatter = KeywordFormatter(read_poses.__kwdefaults__ or ())
    try:
        with open_reader(Path(path), options) as reader:
            trajectory = normalize_trajectory(load_trajectory(reader))
    except RotationError as error:
        message = f"{os.fspath(path)}: {formatter.format_error(error)}"
        if isinstance(error, AmbiguousFileError):
            raise AmbiguousFileError(message, error.choices) from None
        raise RotationError(message) from None
    for diagnostic in sort_by_severity(trajectory.diagnostics):
        warnings.warn(f"{os.fspath(path)}: {formatter.format_diagnostic(diagnostic)}", stacklevel=2)
    # Skip geodetic positions, because `infer_body_type` could change their axes.
    if not trajectory.source_info.schema.position.is_geodetic:
        trajectory = infer_body_type(trajectory, "either")
    values = {field.name: getattr(trajectory, field.name) for field in fields(Trajectory)}
    values["names"] = trajectory.names if trajectory.names and any(trajectory.names) else None
    return Trajectory(**values)
