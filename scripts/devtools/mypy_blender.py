"""A mypy plugin that lets code for Blender be checked as strictly as the rest.

It gives `invert: BoolProperty(...)` the type of its value. And the bpy stubs make nearly every pointer
optional, even `context.scene`, so it drops their None. Our own optional values are still checked.
It also checks the names that a layout is given as strings, and types a button as its operator.
"""

import ast
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

from mypy.checker import TypeChecker
from mypy.nodes import AssignmentStmt, FuncDef, MypyFile, StrExpr, TypeInfo
from mypy.plugin import AttributeContext, ClassDefContext, MethodContext, Plugin
from mypy.types import (
    AnyType,
    CallableType,
    Instance,
    NoneType,
    RawExpressionType,
    Type,
    TypeOfAny,
    UnboundType,
    UnionType,
    flatten_nested_unions,
    get_proper_type,
)

_PACKAGE_DIRECTORY = Path(__file__).resolve().parents[2] / "addon"
_STUB_PREFIXES = ("bpy.", "bmesh.", "gpu.", "mathutils.")
_OPERATOR_ID = re.compile(r'"(rotation_inspector(?:_ui)?\.\w+)"')
_IMPORT_PRIORITY = 10  # as for an ordinary import
_VALUE_TYPES = {
    "BoolProperty": "bool",
    "IntProperty": "int",
    "FloatProperty": "float",
    "StringProperty": "str",
    "EnumProperty": "str",
}


def _get_called_name(node: ast.AST | None) -> str:
    """Return the name of the function that an expression calls, or ""."""
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""


@cache
def _parse_statements() -> list[tuple[str, ast.stmt]]:
    """Return every top-level statement of the add-on, with the name of its module."""
    return [
        (".".join(path.relative_to(_PACKAGE_DIRECTORY.parent).with_suffix("").parts), statement)
        for path in _PACKAGE_DIRECTORY.rglob("*.py")
        for statement in ast.parse(path.read_text(encoding="utf-8")).body
    ]


@cache
def _get_value_types() -> dict[str, str]:
    """Return _VALUE_TYPES, with our own functions that end by returning one of those properties."""
    types = dict(_VALUE_TYPES)
    for _, node in _parse_statements():
        if isinstance(node, ast.FunctionDef) and isinstance(node.body[-1], ast.Return):
            types[node.name] = _VALUE_TYPES.get(_get_called_name(node.body[-1].value), "")
    return types


@cache
def _index_classes() -> dict[str, str]:
    return {node.name: module for module, node in _parse_statements() if isinstance(node, ast.ClassDef)}


def _get_class_name(idname: str) -> str:
    """Return "MESH_OT_add" for the operator "mesh.add". A menu's id is its class name already."""
    category, dot, name = idname.partition(".")
    return f"{category.upper()}_OT_{name}" if dot else idname


@cache
def _find_annotation_calls(path: str) -> dict[int, str]:
    """Return the function that each annotation of a file calls, by its line."""
    nodes = ast.walk(ast.parse(Path(path).read_text(encoding="utf-8")))
    return {
        node.lineno: _get_called_name(node.annotation) for node in nodes if isinstance(node, ast.AnnAssign)
    }


def _type_properties(context: ClassDefContext) -> None:
    for statement in context.cls.defs.body:
        if isinstance(statement, AssignmentStmt) and isinstance(statement.type, RawExpressionType):
            path = context.api.modules[context.api.cur_mod_id].path
            if called := _find_annotation_calls(path).get(statement.line):
                name = _get_value_types().get(called)
                value = UnboundType(name, line=statement.line) if name else AnyType(TypeOfAny.special_form)
                statement.type = statement.unanalyzed_type = value


def _require_draw_context(context: ClassDefContext) -> None:
    """The stubs say that a menu may be drawn with no context, which Blender never does."""
    for method in context.cls.defs.body:
        if isinstance(method, FuncDef) and method.name == "draw" and isinstance(method.type, CallableType):
            method.type.arg_types[1] = UnboundType("Context")


def _remove_none(declared: Type) -> Type:
    """Replace None by Any. The other members of the union are still checked, and so is a branch for None."""
    union = get_proper_type(declared)
    if not isinstance(union, UnionType):
        return declared
    members = flatten_nested_unions(union.items)
    others = [member for member in members if not isinstance(get_proper_type(member), NoneType)]
    return declared if others == members else UnionType([*others, AnyType(TypeOfAny.special_form)])


def _get_string_literals(context: MethodContext, index: int) -> list[str]:
    """Return the string literals that are passed for a call's parameter."""
    return [argument.value for argument in context.args[index] if isinstance(argument, StrExpr)]


def _check_properties(context: MethodContext, owner: Type, names: list[str]) -> None:
    instance = get_proper_type(owner)
    for name in names:
        if isinstance(instance, Instance) and not instance.type.get(name):
            context.api.fail(f'"{instance.type.name}" has no property "{name}"', context.context)


def _check_prop(context: MethodContext) -> Type:
    """Check the name in `layout.prop(settings, "name")`."""
    _check_properties(context, context.arg_types[0][0], _get_string_literals(context, 1))
    return context.default_return_type


def _check_draw_properties(context: MethodContext) -> Type:
    _check_properties(context, context.type, _get_string_literals(context, 0))
    return context.default_return_type


def _check_id(context: MethodContext) -> Type:
    """Check that an operator or menu of this add-on exists, and type a button as its operator."""
    idname = "".join(_get_string_literals(context, 0))
    if idname.upper().startswith("ROTATION_INSPECTOR"):
        name = _get_class_name(idname)
        module = _index_classes().get(name)
        if module is None:
            context.api.fail(f'"{idname}" does not exist: no class is called {name}', context.context)
        elif "." in idname and isinstance(context.api, TypeChecker):
            operator = context.api.modules[module].names[name].node
            if isinstance(operator, TypeInfo):
                return Instance(operator, [])
    return _remove_none(context.default_return_type)


_LAYOUT_CHECKS = {
    "bpy.types.UILayout.prop": _check_prop,
    "bpy.types.UILayout.operator": _check_id,
    "bpy.types.UILayout.operator_menu_enum": _check_id,
    "bpy.types.UILayout.menu": _check_id,
}


class BlenderPlugin(Plugin):
    def get_additional_deps(self, file: MypyFile) -> list[tuple[int, str, int]]:
        """Check a module after those whose operators it names, as if it imported them."""
        if not file.fullname.startswith("addon."):
            return []
        idnames = _OPERATOR_ID.findall(Path(file.path).read_text(encoding="utf-8"))
        modules = {_index_classes().get(_get_class_name(idname)) for idname in idnames}
        return [(_IMPORT_PRIORITY, module, -1) for module in modules if module and module != file.fullname]

    def get_customize_class_mro_hook(self, fullname: str) -> Callable[[ClassDefContext], None] | None:
        """This is the hook that sees every class before its body is analysed."""
        if fullname == "bpy.types.Menu":
            return _require_draw_context
        return _type_properties if fullname.startswith("addon.") else None

    def get_attribute_hook(self, fullname: str) -> Callable[[AttributeContext], Type] | None:
        if fullname.startswith(_STUB_PREFIXES):
            return lambda context: _remove_none(context.default_attr_type)
        return None

    def get_method_hook(self, fullname: str) -> Callable[[MethodContext], Type] | None:
        if fullname in _LAYOUT_CHECKS:
            return _LAYOUT_CHECKS[fullname]
        if fullname.startswith("addon.") and fullname.endswith(".draw_properties"):
            return _check_draw_properties
        if fullname.startswith(_STUB_PREFIXES) and not fullname.endswith(".get"):  # That None is real.
            return lambda context: _remove_none(context.default_return_type)
        return None


def plugin(version: str) -> type[Plugin]:
    return BlenderPlugin
