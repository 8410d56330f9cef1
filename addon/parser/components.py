"""Merging of individually labeled numbers, such as x, y and z, into records.

A record is a `NumberGroup` with a `record_kind`, whose numbers are in the canonical order of that kind.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

from ..core.diagnostics import RotationError
from .arithmetic import UNITS, Number
from .candidates import RotationCandidate
from .data_flow import ComponentAssignments, find_reset_call
from .dialects import get_dialect
from .evaluator import Evaluator
from .number_groups import NumberGroup
from .syntax import SyntaxTree

# Each record kind, with its keys in canonical order.
_RECORD_SCHEMAS = [
    ("quaternion", ("w", "x", "y", "z")),
    ("quaternion", ("q0", "q1", "q2", "q3")),
    ("quaternion", ("qw", "qx", "qy", "qz")),
    ("indexed", ("q1", "q2", "q3", "q4")),
    ("xyz", ("x", "y", "z")),
    ("rxyz", ("rx", "ry", "rz")),
    ("rpy", ("roll", "pitch", "yaw")),
    ("rpy", ("r", "p", "y")),
    ("attitude", ("heading", "attitude", "bank")),
]
COMPONENT_KEYS = {key for _, keys in _RECORD_SCHEMAS for key in keys}
_CONCATENATED_KEYS = {"xyzw", "wxyz", "rpy", "ypr"}
_MAX_GROUPS = 2000

_TARGET = r"(?<![^\s;,(])([^\s;,=]{1,120}?)"
# In the next three patterns, group 1 is the assignment target and the other groups form the component key.
# This one matches assignments to target.x, target[0] and target(0, 1).
_COMPONENT_ASSIGNMENT = re.compile(
    _TARGET + r"(?:\.(?i:([wxyz]|roll|pitch|yaw))"
    r"|\[(\d\d?)\]|[\[(](\d)(?:, ?|\]\[)(\d)[)\]]) ?[-+*/]?[=:](?![=:])"
)
_STANDALONE_ANGLE = re.compile(r"(?i)()\b(roll|pitch|yaw)\b")
_STANDALONE_QUATERNION_COMPONENT = re.compile(r"()\b(q[wxyz])\b")

_NON_LITERAL_INDEX = re.compile(_TARGET + r"\[(?!\d\d?\]|[\d:, ]*,[\d:, ]*\])[^=;\n]{1,40}\] ?[-+*/]?=(?!=)")
_VECTOR_ASSIGNMENT = re.compile(
    _TARGET
    + r"(?:\.set|(?:\[:\])? *= ?(?:new )?(?:\w+\.)?(?:Euler|Quaternion|\w*Vector\w*|array)?)[\s(\[]*\Z"
)
_EULER_CALL = re.compile(
    r"([^\s;,=]*rotation(?:_euler)?)(?:\.set| ?= ?(?:new )?(?:mathutils\.|THREE\.)?Euler)\([^;]*\Z"
)
_KEY_VALUE_SEPARATOR = re.compile(r"""[ '",=:]{0,40}""")
_TRAILING_W_KEY = re.compile(r"""[\s,'"]{1,40}_?[wW]['"]? ?[:=]""")


def _split_label(group: NumberGroup) -> tuple[list[str], str]:
    """Return (qualifier, key) for a scalar `group`: (["orientation"], "x") for "orientation x = 1"."""
    words = [word for word in group.words if word not in UNITS]
    return (words[:-1], words[-1]) if words and len(group.numbers) == 1 else ([], "")


def _create_record(kind: str, components: dict[str, NumberGroup], keys: Sequence[str]) -> NumberGroup:
    """Merge the scalar groups `components` in the order of `keys`. Missing components are zero."""
    numbers_by_key = {key: group.numbers[0]._replace(unit=group.unit) for key, group in components.items()}
    groups = sorted(components.values(), key=lambda group: group.start)
    return replace(
        groups[0],
        numbers=[numbers_by_key.get(key, Number(0)) for key in keys],
        end=groups[-1].end,
        suffix=groups[-1].suffix,
        record_kind=kind,
        missing_count=len(keys) - len(numbers_by_key),
    )


def _get_leading_keys(groups: Sequence[NumberGroup]) -> list[str]:
    """Return the keys of the leading `groups` that have distinct keys and a common qualifier."""
    first_qualifier, _ = _split_label(groups[0])
    keys: list[str] = []
    for qualifier, key in map(_split_label, groups):
        if not key or key in keys or (qualifier and qualifier != first_qualifier[-len(qualifier) :]):
            break
        keys.append(key)
    return keys


def _list_schemas(keys: list[str], *, follows_position: bool) -> list[tuple[str, tuple[str, ...]]]:
    """Return the (kind, keys) schemas that may match the start of `keys`."""
    if keys and re.fullmatch(r"[a-z][01][01]", keys[0]):  # m00, m01, ... or r11, r12, ...
        entry_keys = sorted(key for key in keys if re.fullmatch(keys[0][0] + r"\d\d", key))
        return [("matrix", tuple(entry_keys))] if len(entry_keys) in (9, 12, 16) else []
    if keys[:6] == list("xyzwpr"):  # Here w is the first of three angles, not a quaternion component.
        return [("xyz", ("x", "y", "z"))]
    if (follows_position and len(keys) >= 3) or keys[:3] == list("wpr"):  # Robots use vendor-specific keys.
        return [*_RECORD_SCHEMAS, ("robot_angles", tuple(keys[:3]))]
    return list(_RECORD_SCHEMAS)


def _match_record(groups: Sequence[NumberGroup], *, follows_position: bool) -> NumberGroup | None:
    """Return the record that the leading `groups` form, or None."""
    keys = _get_leading_keys(groups)
    for kind, schema_keys in _list_schemas(keys, follows_position=follows_position):
        leading_keys = keys[: len(schema_keys)]
        if set(leading_keys) == set(schema_keys):
            return _create_record(kind, dict(zip(leading_keys, groups, strict=False)), schema_keys)
    return None


def _merge_adjacent_components(groups: list[NumberGroup]) -> Iterator[NumberGroup]:
    """Yield `groups`, with each sequence of adjacent components replaced by its record."""
    index = 0
    previous_kind = ""
    while index < len(groups):
        record = _match_record(groups[index : index + 16], follows_position=previous_kind == "xyz")
        yield record or groups[index]
        index += len(record.numbers) if record else 1
        previous_kind = record.record_kind if record else ""


def _infer_schema(target: str, keys: set[str]) -> tuple[str, Sequence[str]]:
    """Return the record kind and its complete key list, given the `keys` that are assigned on `target`."""
    if all(key.isdigit() for key in keys):
        default_count = 4 if re.search(r"(?i)quat|axis_?angle|\bq\Z", target) else 3
        count = max(default_count, max(map(int, keys)) + 1)
        return "indexed", [str(index) for index in range(count)]
    if all("," in key for key in keys):
        return "matrix", sorted(keys) if len(keys) in (9, 12, 16) else ()
    schemas = [(kind, schema_keys) for kind, schema_keys in _RECORD_SCHEMAS if keys <= set(schema_keys)]
    return min(schemas, key=lambda schema: len(schema[1]), default=("", ()))


def _get_key_indices(vector: NumberGroup) -> dict[str, int]:
    """Return a mapping from component keys, such as "0" and "x", to indices of `vector.numbers`.

    Letter keys are omitted if `vector` has four numbers, because their order is ambiguous.
    """
    indices = {str(index): index for index in range(len(vector.numbers))}
    return indices | {"x": 0, "y": 1, "z": 2} if len(vector.numbers) == 3 else indices


def _override_components(vector: NumberGroup, overrides: dict[str, NumberGroup]) -> dict[str, NumberGroup]:
    """Split `vector` into scalar groups keyed by index, and replace those that `overrides` assigns."""
    components = [replace(vector, numbers=[number], separators=[]) for number in vector.numbers]
    for key, group in overrides.items():
        components[_get_key_indices(vector)[key]] = group
    return {str(index): group for index, group in enumerate(components)}


@dataclass
class _PendingRecord:
    """The values that consecutive statements assign to one target."""

    assignments: ComponentAssignments
    initial_vector: NumberGroup | None = None  # An assignment of all components, which `components` override.
    components: dict[str, NumberGroup] = field(default_factory=dict)

    def merge_components(self, unresolved: str) -> list[NumberGroup]:
        """Return the record, or the separate components if no schema matches.

        `unresolved` describes a component of the target that could not be evaluated, or is "".
        """
        target = self.assignments.target
        components = self.components
        if self.initial_vector:
            components = _override_components(self.initial_vector, components)
        kind, keys = _infer_schema(target, set(components))
        if not keys:
            return list(components.values())
        record = replace(_create_record(kind, components, keys), prefix=f"{target} = ")
        if unresolved:
            record.numbers[0] = Number(math.nan, unresolved=unresolved)
        return [record]


class _AssignmentCollector:
    """Collects component assignments into pending records, by target."""

    def __init__(self, groups: list[NumberGroup], tree: SyntaxTree) -> None:
        self.groups = groups
        self.tree = tree
        self.scalars_by_start = {group.start: group for group in groups if len(group.numbers) == 1}
        self.consumed_groups: set[NumberGroup] = set()
        self.records_by_target: dict[str, list[_PendingRecord]] = {}
        # A component that is assigned a non-numeric value must not default to zero.
        self.unresolved_by_target: dict[str, str] = {}

    @cached_property
    def vectors_by_target(self) -> dict[str, list[NumberGroup]]:
        """The groups of three or four numbers that are assigned to each target."""
        vectors: dict[str, list[NumberGroup]] = {}
        for group in self.groups:
            assignment = _VECTOR_ASSIGNMENT.search(self.tree.text, max(0, group.start - 200), group.start)
            if assignment and len(group.numbers) in (3, 4):
                vectors.setdefault(assignment[1], []).append(group)
        return vectors

    def _select_record(self, target: str, key: str, statement: re.Match[str]) -> _PendingRecord:
        """Return the pending record of `target` to which `statement` adds the component `key`.

        A new record is started if `target` was reassigned or reset, or if `key` cannot be added to the last
        record.
        """
        records = self.records_by_target.setdefault(target, [_PendingRecord(ComponentAssignments(target))])
        spans = records[-1].assignments.spans
        previous_end = spans[-1][1] if spans else 0
        vectors = [
            group
            for group in self.vectors_by_target.get(target, [])
            if previous_end <= group.start < statement.start()
        ]
        if vectors and not statement[0].endswith("+=") and key in _get_key_indices(vectors[-1]):
            vector = vectors[-1]
            self.consumed_groups.add(vector)
            records[-1] = _PendingRecord(ComponentAssignments(target, [(vector.start, vector.end)]), vector)
            previous_end = vector.end

        record = records[-1]
        reset_call = record.assignments.spans and find_reset_call(
            self.tree, target, previous_end, statement.start()
        )
        if reset_call:
            records[-1] = _PendingRecord(ComponentAssignments(target, reset_call=reset_call))
        elif record.initial_vector and key not in _get_key_indices(record.initial_vector):
            records.append(_PendingRecord(ComponentAssignments(target)))
        elif key in record.components and not key.isdigit():
            # A repeated label starts another record. A repeated index overwrites, as in Blender's Info log.
            records.append(_PendingRecord(ComponentAssignments(target)))
        return records[-1]

    def add_assignment(self, statement: re.Match[str]) -> None:
        """Add the number that follows `statement` to the record of its target."""
        target = statement[1]
        key = ",".join(filter(None, statement.groups()[1:])).lower()
        separator = _KEY_VALUE_SEPARATOR.match(self.tree.text, statement.end())
        group = self.scalars_by_start.get(separator.end()) if separator else None
        if not group or group in self.consumed_groups:
            self.mark_unresolved(statement, "value")
            return
        record = self._select_record(target, key, statement)
        record.components[key] = group
        record.assignments.spans.append((statement.start(), group.end))
        self.consumed_groups.add(group)

    def mark_unresolved(self, statement: re.Match[str], element_name: str) -> None:
        """Record that the `element_name`, "value" or "index", of `statement` cannot be evaluated."""
        source = re.split("[\n;]", self.tree.text[statement.start() : statement.end() + 30])[0]
        self.unresolved_by_target.setdefault(statement[1], f'the {element_name} in "{source}"')


def _iter_code_matches(pattern: re.Pattern[str], tree: SyntaxTree) -> Iterator[re.Match[str]]:
    """Yield the matches of `pattern` that are outside the comments of `tree`."""
    return (match for match in pattern.finditer(tree.text) if not tree.get_comments(*match.span()))


def _merge_assignments(
    groups: list[NumberGroup], evaluator: Evaluator, pattern: re.Pattern[str]
) -> list[NumberGroup]:
    """Return `groups`, with the scalars that are assigned to the same target merged into one record.

    `pattern` matches the assignments, which do not need to be adjacent.
    """
    collector = _AssignmentCollector(groups, evaluator.tree)
    for statement in _iter_code_matches(pattern, evaluator.tree):
        collector.add_assignment(statement)
    for statement in _iter_code_matches(_NON_LITERAL_INDEX, evaluator.tree):
        collector.mark_unresolved(statement, "index")

    merged_groups = [group for group in groups if group not in collector.consumed_groups]
    for target, pending_records in collector.records_by_target.items():
        for pending_record in pending_records:
            records = pending_record.merge_components(collector.unresolved_by_target.get(target, ""))
            merged_groups += records
            if target and records[0].record_kind:
                sources = (node for number in records[0].numbers for node in number.sources)
                evaluator.component_assignments.update(dict.fromkeys(sources, pending_record.assignments))
    return sorted(merged_groups, key=lambda group: group.start)


def merge_components(groups: list[NumberGroup], evaluator: Evaluator) -> list[NumberGroup]:
    """Return `groups`, with labeled components merged into records.

    Raises:
        RotationError: If there are more than `_MAX_GROUPS` groups.
    """
    if len(groups) > _MAX_GROUPS:
        raise RotationError(
            f"Expected at most {_MAX_GROUPS} groups of numbers, got {len(groups)}. Provide only the rotation"
        )
    groups = _merge_assignments(groups, evaluator, _COMPONENT_ASSIGNMENT)
    groups = list(_merge_adjacent_components(groups))
    for group, next_group in pairwise([*groups, NumberGroup([])]):
        can_precede_w = group.record_kind == "xyz" and next_group.record_kind != "robot_angles"
        if can_precede_w and _TRAILING_W_KEY.match(evaluator.tree.text, group.end):
            group.numbers[0] = Number(math.nan, unresolved="the value of w")
    groups = _merge_assignments(groups, evaluator, _STANDALONE_ANGLE)
    return _merge_assignments(groups, evaluator, _STANDALONE_QUATERNION_COMPONENT)


def _is_overridden(candidate: RotationCandidate, tree: SyntaxTree, last_offsets: dict[str, int]) -> bool:
    """Return True if `candidate` is a default-order Euler call that a later component assignment modifies.

    `last_offsets` maps each target to the offset of its last component assignment.
    """
    literals = candidate.literal_nodes
    dialect = get_dialect(candidate.tool)
    if not (literals and candidate.euler_sequence and dialect and dialect.euler_sequence):
        return False
    if not candidate.euler_sequence.has_same_axes(dialect.euler_sequence):
        return False
    call = _EULER_CALL.search(tree.get_line_prefix(literals[0]))
    return call is not None and last_offsets.get(call[1], 0) > literals[-1].end


def remove_overridden_calls(candidates: list[RotationCandidate], tree: SyntaxTree) -> list[RotationCandidate]:
    """Remove the Euler calls from `candidates` that a later statement in `tree` partly overrides.

    `merge_components` then merges their arguments with the overriding component.
    """
    if not candidates:
        return []
    last_offsets = {match[1]: match.start() for match in _iter_code_matches(_COMPONENT_ASSIGNMENT, tree)}
    if not last_offsets:
        return candidates
    return [candidate for candidate in candidates if not _is_overridden(candidate, tree, last_offsets)]


def _get_header_words(group: NumberGroup) -> list[str]:
    """Return the words that may label the numbers of `group`.

    These are the words before the group, followed by any component keys that are listed in `group.suffix` or
    concatenated in a word such as "xyzw".
    """
    count = len(group.numbers)
    words = [word for word in group.raw_words if word.lower() not in UNITS]
    suffix_words = re.findall(r"\w+", group.suffix.lower())
    suffix_keys = [word for word in suffix_words if word in COMPONENT_KEYS]
    if len(suffix_keys) == count and set(suffix_keys) != set("xyz"):
        return words + suffix_keys
    concatenated_keys = list(_CONCATENATED_KEYS.intersection(group.words[-3:] + suffix_words))
    if len(concatenated_keys) == 1 and len(concatenated_keys[0]) == count:
        return words + list(concatenated_keys[0])
    return words


def apply_header(group: NumberGroup) -> list[NumberGroup]:
    """Convert `group` to records if a header labels its numbers. Otherwise return `[group]`.

    Examples are "qx qy qz qw: 0 0 0 1", "RPY [0, 0, 90]" and "0 0 1  # roll, pitch, yaw".
    """
    count = len(group.numbers)
    words = _get_header_words(group)
    if group.record_kind or not 3 <= count <= len(words):
        return [group]
    labels = [words[: len(words) - count + 1], *([word] for word in words[1 - count :])]
    scalars = [
        replace(
            group, raw_words=label, numbers=[number._replace(unit=number.unit or group.unit)], separators=[]
        )
        for label, number in zip(labels, group.numbers, strict=True)
    ]
    return [record for record in _merge_adjacent_components(scalars) if record.record_kind] or [group]
