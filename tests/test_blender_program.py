from pathlib import Path

from devtools.blender_program import list_candidates


def test_list_candidates_orders_install_directories_by_version(monkeypatch, tmp_path):
    windows_paths = [
        tmp_path / "Blender Foundation" / f"Blender {version}" / "blender.exe"
        for version in ("5.10", "5.2", "4.2")
    ]
    macos_path = tmp_path / "Applications" / "Blender.app" / "Contents" / "MacOS" / "Blender"
    for path in (macos_path, *windows_paths[::-1]):
        path.parent.mkdir(parents=True)
        path.touch()
    monkeypatch.setenv("PROGRAMFILES", str(tmp_path))
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    candidates = [path for path in map(Path, list_candidates()) if tmp_path in path.parents]
    assert candidates == [*windows_paths, macos_path]
