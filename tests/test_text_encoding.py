"""Every text file is opened with an explicit encoding, because the default on Windows is not UTF-8."""

import ast

from support import ROOT


def uses_locale_encoding(call):
    name = getattr(call.func, "attr", getattr(call.func, "id", ""))
    if isinstance(call.func, ast.Attribute) and name == "open" and call.args:
        mode = call.args[0]
        if not (isinstance(mode, ast.Constant) and mode.value in ("r", "w", "a", "x")):
            return False  # The mode is binary, or this is not Path.open.
    keywords = {keyword.arg for keyword in call.keywords}
    is_binary = any(getattr(argument, "value", "") in ("rb", "wb", "xb") for argument in call.args)
    is_text = name in ("read_text", "write_text") or ("text" in keywords and name in ("run", "check_output"))
    return (is_text or (name == "open" and not is_binary)) and not keywords & {"encoding", None}


def test_source_opens_text_with_explicit_encoding():
    assert uses_locale_encoding(ast.parse("path.read_text()").body[0].value)
    violations = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for directory in ("addon", "scripts", "tests")
        for path in (ROOT / directory).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and uses_locale_encoding(node)
    ]
    assert violations == []
