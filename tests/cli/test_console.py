import errno
import io
import sys

import pytest

from rotation_inspector import cli


@pytest.mark.parametrize(
    ("error_number", "status"), [(errno.EPIPE, 141), (errno.EINVAL, 141), (errno.ENOSPC, 2)]
)
def test_main_exits_silently_only_for_closed_pipe(error_number, status, monkeypatch, tmp_path, capsys):
    class FailingStream(io.StringIO):
        def write(self, text):
            raise OSError(error_number, "Write failed")

    (tmp_path / "a.csv").write_text("qw,qx,qy,qz\n1,0,0,0\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", FailingStream())
    assert cli.main(["convert", tmp_path / "a.csv"]) == status
    assert ("error" in capsys.readouterr().err) == (status == 2)
