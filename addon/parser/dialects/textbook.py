"""The dialect of textbook notation: products of elementary rotations, such as Rz(a) * Rx(b)."""

from . import readers
from .base import Dialect

_FACTOR = r"\bR(?:ot|_)?[xyzXYZ]\([^\n]{1,40}\)"

TEXTBOOK = Dialect(
    name="textbook notation",
    reference="Right-handed rotations of column vectors, so that the last factor is applied first",
    signatures=(rf"\A\s{{0,9}}(?:\w{{1,20}} ?= ?)?{_FACTOR}(?: ?[*@] ?{_FACTOR}){{0,2}}[\s;]{{0,9}}\Z",),
    shared_calls={"R(?:ot|_)?([xyzXYZ])": readers.read_elementary_rotation},
)
