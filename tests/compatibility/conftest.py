import json
from pathlib import Path

import pytest


@pytest.fixture
def expected_values(request):
    """The JSON file beside the test module: test_x.py reads x.json."""
    path = Path(request.path.parent, request.path.stem.removeprefix("test_")).with_suffix(".json")
    return json.loads(path.read_text(encoding="utf-8"))
