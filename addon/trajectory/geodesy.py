"""Conversion of WGS 84 geodetic coordinates to local east-north-up (ENU) coordinates."""

import numpy as np

from ..core.arrays import Array

_SEMI_MAJOR_AXIS = 6378137.0  # in meters
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def enu_from_geodetic(geodetic: Array) -> Array:
    """Return the (n, 3) ENU offsets in meters from the first row of `geodetic`.

    `geodetic` has shape (n, 3): latitude and longitude in degrees, and height in meters. East and north lie
    in the tangent plane at the first row. Up is the height difference, so a long level flight stays level.
    """
    latitude = np.radians(geodetic[:, 0])
    longitude = np.radians(geodetic[:, 1] - geodetic[0, 1])
    prime_vertical_radius = _SEMI_MAJOR_AXIS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    parallel_radius = prime_vertical_radius * np.cos(latitude)
    x = parallel_radius * np.cos(longitude)
    z = prime_vertical_radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    east = parallel_radius * np.sin(longitude)
    north = (z - z[0]) * np.cos(latitude[0]) - (x - x[0]) * np.sin(latitude[0])
    return np.column_stack([east, north, geodetic[:, 2] - geodetic[0, 2]])
