import pytest

from support.scenes import add_object, select_objects


@pytest.fixture
def selected_object(enabled):
    select_objects(obj := add_object())
    return obj
