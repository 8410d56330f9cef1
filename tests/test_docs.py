"""The manual's snippets run, and its examples and links are right."""

import re
import shlex

import pytest

from rotation_inspector import parse_rotation
from rotation_inspector.features.gallery import render
from support import ROOT, assert_close, make_rotation

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = {page.name: page.read_text(encoding="utf-8") for page in PAGES}


def get_code_blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", "".join(TEXT.values()), re.DOTALL)


@pytest.mark.parametrize("index", range(len(get_code_blocks("python"))))
def test_python_snippet_runs(index, run_script, tmp_path):
    (tmp_path / "snippet.py").write_text(get_code_blocks("python")[index], encoding="utf-8")
    status, _, err = run_script(tmp_path / "snippet.py")
    assert status == 0, err


def test_readme_script_prints_documented_output(run_script, tmp_path):
    script, printed = re.findall(r"```(?:python|text)\n(.*?)```", TEXT["README.md"], re.DOTALL)
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    assert printed in run_script(tmp_path / "script.py").out


def test_shell_examples_succeed(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(render, "_OVERVIEW_WIDTH", 120)
    lines = re.findall(r"(?m)^rotation-inspector (.*)", "".join(get_code_blocks("sh")))
    assert [command(*shlex.split(line)).status for line in lines] == [0] * 5


def test_paste_examples_parse_to_same_rotation():
    examples = re.findall(r"(?m)^\|[^|]+\| `(.+?)` \|", TEXT["paste.md"].partition("## When")[0])
    assert len(examples) == 26
    for text in examples:
        assert_close(parse_rotation(text).matrix, make_rotation("z", 90), 1e-4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXT[page.name]):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", TEXT[target.name])
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
