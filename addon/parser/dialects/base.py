"""The `Dialect` declaration, and the context, arguments and values that its readers receive."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ...core.conventions import CONVENTIONS
from ...core.diagnostics import RotationError
from ...core.euler import EulerSequence, create_extrinsic_xyz_sequence
from ...core.representations import ROTATION_VECTOR, Representation
from ..arithmetic import Number
from ..candidates import RotationCandidate

_EULER_ORDER_IN_COMMENT = r"(?:#|//|/\*)[^\n]{0,80}?\b(XYZ|XZY|YXZ|YZX|ZXY|ZYX)\b"


class UnknownValue(NamedTuple):
    """The value of a variable or function that the text does not define."""

    name: str


Value: TypeAlias = Number | Sequence["Value"] | str | bool | RotationCandidate | UnknownValue | None
"""The result of evaluating an expression. The sequence is always a list."""

Reader: TypeAlias = Callable[["CallArguments"], RotationCandidate]
"""A function that interprets the arguments of a call, or the numbers after a label."""


class SignatureMismatchError(Exception):
    """The name matches a reader, but the arguments do not. The caller tries the next reader."""


@dataclass(frozen=True, eq=False)
class Dialect:
    """The syntax and rotation conventions of one tool.

    Mapping keys are regular expressions, except those of `directions`.
    """

    name: str
    reference: str
    """The documentation or source code that the declaration is based on."""
    signatures: tuple[str, ...]
    """Patterns that occur only in this tool's text."""
    hints: tuple[str, ...] = ()
    """Patterns that suggest this tool, but also occur in others. The user's convention takes precedence."""
    module_pattern: str = ""
    """A pattern for the complete module path that may qualify this tool's functions."""
    bracket_pattern: str = ""
    """A pattern for the bracket style of its printed matrices, which may also occur in typed text."""
    convention: str | None = None
    """The identifier of its coordinate convention, if it has one."""
    owns_convention: bool = False
    """True if no other tool uses `convention`, so that the convention identifies the tool."""
    quaternion_order: str = ""
    """The quaternion component order: "wxyz" or "xyzw"."""
    matrix_order: str = ""
    """Either "columns", if consecutive numbers are the image of one basis vector, or "rows"."""
    has_scale: bool = False
    """True if its 3×3 matrices are scene transforms, which commonly include a scale."""
    euler_sequence: EulerSequence | None = None
    """The default sequence of (x, y, z) angles."""
    order_pattern: str = ""
    """A pattern for a statement that sets the Euler order. Group 1 captures the order."""
    create_sequence: Callable[[str], EulerSequence] = create_extrinsic_xyz_sequence
    """Converts an order name such as "YXZ" to the sequence that the tool means by it."""
    numbered_orders: Sequence[str] = ()
    """The order names, indexed by the tool's enumeration values."""
    unit: str = ""
    """The default angle unit."""
    roll_pitch_yaw: EulerSequence | None = None
    """The sequence of (roll, pitch, yaw), if the tool defines one."""
    has_reversed_products: bool = False
    """True if a product may apply its left operand first."""

    calls: Mapping[str, Reader] = field(default_factory=dict)
    """Functions and constructors that return a rotation. A key matches the end of the dotted name."""
    shared_calls: Mapping[str, Reader] = field(default_factory=dict)
    """Calls whose names other tools also use.

    They apply only if the text matches `signatures` or `hints`, or the user's convention matches this tool.
    """
    output_calls: Mapping[str, Reader] = field(default_factory=dict)
    """Calls whose printed output may follow them in the text."""
    labels: Mapping[str, Reader] = field(default_factory=dict)
    """Labels that precede the numbers in a file or an assignment.

    They apply only if the text matches `signatures` or `hints`, or the user's convention identifies this
    tool.
    """
    line_formats: Mapping[str, Reader] = field(default_factory=dict)
    """Patterns for whole lines. The reader receives the numbers of each capture group as one argument."""
    wrapper_pattern: str = ""
    """A pattern for the functions and methods that preserve a rotation."""
    directions: Mapping[str, tuple[int, int, int]] = field(default_factory=dict)
    """Named unit vectors."""
    rewrites: Mapping[str, str] = field(default_factory=dict)
    """Substitutions, applied before tokenization, for syntax that the parser would misinterpret."""

    resets: Mapping[str, str] = field(default_factory=dict)
    """Maps a rotation property of the active object to a pattern for the calls that reset it."""
    command_pattern: str = ""
    """A pattern for the commands that clear or modify the rotation of the selection."""
    warnings: Mapping[str, str] = field(default_factory=dict)
    """Maps unsupported constructs that affect the rotation to warning messages."""
    pose_warnings: Mapping[str, str] = field(default_factory=dict)
    """Like `warnings`, but reported only if a convention is specified, as it is when posing an object."""
    inspector_template: str = ""
    """The tool's clipboard format, with the field {quaternion}, or {x}, {y} and {z} in degrees."""

    def supports_convention(self, convention: str | None) -> bool:
        """Return True if `convention` is this tool's or a variant of it, as "unity_fbx" is for Unity."""
        return convention is not None and CONVENTIONS[convention].is_compatible_with(self.convention)


@dataclass(eq=False, kw_only=True)
class ParseContext:
    """A text, the user's options, and the dialects that `detection.detect_dialects` found.

    Each dialect list is in order of precedence.

    Attributes:
        text: The normalized text, before rewrites and noise removal.
        representation: The representation that the user selected.
        convention: The convention that the user selected.
        signature_dialects: The dialects with a signature in the text.
        detected_dialects: The dialects with a signature or a hint in the text.
        convention_dialect: The dialect that `convention` identifies, unless a signature overrides it.
        label_dialects: The dialects whose `labels` apply.
        shared_call_dialects: The dialects whose `shared_calls` apply.
        ranked_dialects: All dialects.
        bracket_dialect: The dialect whose `bracket_pattern` matches, if no dialect was detected.
    """

    text: str
    representation: Representation | None
    convention: str | None
    signature_dialects: list[Dialect]
    detected_dialects: list[Dialect]
    convention_dialect: Dialect | None
    label_dialects: list[Dialect]
    shared_call_dialects: list[Dialect]
    ranked_dialects: list[Dialect]
    bracket_dialect: Dialect | None
    _settings_cache: dict[str, list[str]] = field(default_factory=dict, init=False)
    _used_order_offsets: set[int] = field(default_factory=set, init=False)

    @property
    def unit(self) -> str:
        """The angle unit that `representation` specifies explicitly, or ""."""
        if self.representation is None or self.representation is ROTATION_VECTOR:
            return ""
        return self.representation.unit

    def get_representation(self, value_count: int) -> Representation | None:
        """Return the selected representation if it accepts `value_count` numbers, otherwise None."""
        if self.representation and value_count in self.representation.value_counts:
            return self.representation
        return None

    def find_setting(self, pattern: str) -> str | None:
        """Return the value that `pattern` captures anywhere in the text, or None.

        Raises:
            RotationError: If `pattern` captures different values.
        """
        if pattern not in self._settings_cache:
            self._settings_cache[pattern] = sorted(set(re.findall(pattern, self.text)))
        values = self._settings_cache[pattern]
        if len(values) > 1:
            raise create_conflict_error(values[0], values[1])
        return values[0] if values else None

    def find_order_setting(self, pattern: str) -> str | None:
        """Call `find_setting` for an Euler order, and record the matches of `pattern` as used."""
        self._used_order_offsets.update(match.start(1) for match in re.finditer(pattern, self.text))
        return self.find_setting(pattern)

    def has_used_order(self, start: int, end: int) -> bool:
        """Return True if `find_order_setting` captured an order that starts in `text[start:end]`."""
        return any(start <= offset < end for offset in self._used_order_offsets)

    def find_euler_order(self, order_pattern: str) -> str | None:
        """Return the Euler order that `order_pattern` captures, or else the one in a comment, or None."""
        order = self.find_order_setting(order_pattern) if order_pattern else None
        return order or self.find_setting(_EULER_ORDER_IN_COMMENT)


def create_conflict_error(first_value: str, second_value: str) -> RotationError:
    """Return the error for a text that assigns both `first_value` and `second_value` to one setting."""
    return RotationError(f"The text sets both {first_value} and {second_value}. Provide one rotation")


def flatten_numbers(value: Value, call_name: str = "") -> list[Number]:
    """Return the numbers in `value`, which is a number or a nested list of numbers.

    Raises:
        RotationError: If `value` contains any other type. The message names `call_name`.
    """
    if isinstance(value, Number):
        return [value]
    if isinstance(value, list):
        return [number for item in value for number in flatten_numbers(item, call_name)]
    if isinstance(value, UnknownValue):
        raise RotationError(
            f'Cannot evaluate "{value.name}" in the call to "{call_name}". Replace it with numbers'
        )
    actual = "a rotation" if isinstance(value, RotationCandidate) else repr(value)
    raise RotationError(f'Expected numbers in the call to "{call_name}", got {actual}')


@dataclass
class CallArguments:
    """The input of a `Reader`: the arguments of a call, or the numbers after a label.

    Attributes:
        name: The function name or label.
        arguments: (keyword, value) pairs. The keyword of a positional argument is "".
        dialect: The dialect that declares the reader.
        context: The text and the user's options.
        match: The match of the reader's pattern.
        output: The numbers that the call printed, for one of `Dialect.output_calls`.
    """

    name: str
    arguments: list[tuple[str, Value]]
    dialect: Dialect
    context: ParseContext
    match: re.Match[str]
    output: list[Number] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        """The count of numbers in each argument, or 0 for an argument that is not a number or list."""
        return tuple(
            len(flatten_numbers(value, self.name)) if isinstance(value, Number | list) else 0
            for _, value in self.arguments
        )

    @property
    def keywords(self) -> set[str]:
        return {keyword for keyword, _ in self.arguments if keyword}

    def bind_parameters(self, *required: str, **defaults: Value) -> list[Value]:
        """Return the values of the `required` parameters, then of those in `defaults`, as Python binds them.

        Raises:
            RotationError: If an argument is unexpected or duplicated.
            SignatureMismatchError: If a required argument is missing.
        """
        names = [*required, *defaults]
        positional_values = [value for keyword, value in self.arguments if not keyword]
        if len(positional_values) > len(names):
            raise RotationError(
                f'Too many arguments for "{self.name}": '
                f"expected at most {len(names)}, got {len(positional_values)}"
            )
        values = defaults | dict(zip(names, positional_values, strict=False))
        for keyword, value in self.arguments:
            if not keyword:
                continue
            if keyword.lower() not in names:
                raise RotationError(f'"{self.name}" got an unexpected keyword argument "{keyword}"')
            if keyword.lower() in names[: len(positional_values)]:
                raise RotationError(f'"{self.name}" got multiple values for argument "{keyword}"')
            values[keyword.lower()] = value
        if any(name not in values for name in required):
            raise SignatureMismatchError
        return [values[name] for name in names]

    def get_numbers(self, value: Value, *allowed_counts: int) -> list[Number]:
        """Return the numbers in `value` as a flat list.

        Raise SignatureMismatchError if `allowed_counts` is not empty and does not contain the length of the
        list.
        """
        numbers = flatten_numbers(value, self.name)
        if allowed_counts and len(numbers) not in allowed_counts:
            raise SignatureMismatchError
        return numbers

    def get_all_numbers(self, *allowed_counts: int) -> list[Number]:
        """Apply `get_numbers` to the printed output, or else to all arguments, which must be positional."""
        if self.output:
            return self.get_numbers(self.output, *allowed_counts)
        if self.keywords or not any(self.shape):
            raise SignatureMismatchError
        return self.get_numbers([value for _, value in self.arguments], *allowed_counts)

    def get_string(self, value: Value) -> str:
        """Convert `value` to a string. An enumeration member gives its unqualified name."""
        if isinstance(value, Number):
            return f"{value.value:g}"
        return value.name.rpartition(".")[2] if isinstance(value, UnknownValue) else str(value)

    def get_boolean(self, value: Value) -> bool:
        """Return `value` as a bool. It must be a boolean, 0 or 1."""
        number = value if isinstance(value, bool) else self.get_numbers(value, 1)[0].value
        if number not in (0, 1):
            raise RotationError(f'Expected True or False in the call to "{self.name}", got {number:g}')
        return bool(number)
