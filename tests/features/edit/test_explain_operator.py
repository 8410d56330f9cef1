import bpy
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import scene
from rotation_inspector.features.edit.clipboard import explanation_state
from support import assert_close, make_rotation
from support.scenes import add_object, get_world_matrix, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector
TEXT_ROTATION = make_rotation((1, -2, 0.5), 115)
EXPECTED_ROTATION = TEXT_ROTATION.T @ make_rotation(
    "x", 180
)  # for a camera, if the text is OpenCV's world-to-camera
QUATERNION_TEXT = " ".join(map(str, Rotation.from_matrix(TEXT_ROTATION).as_quat()))


@pytest.fixture
def camera(enabled):
    select_objects(obj := add_object(data=bpy.data.cameras.new("Camera")))
    return obj


@pytest.mark.parametrize("error_degrees", [0, 6])
@pytest.mark.parametrize("text", [str(TEXT_ROTATION), QUATERNION_TEXT])
def test_explain_configures_next_paste(text, error_degrees, camera, enabled, capfd):
    scene.write(camera, make_rotation((3, 1, 2), error_degrees) @ EXPECTED_ROTATION)
    ops.explain(text=text)
    assert ("(6° residual)" if error_degrees else "(exact)") in capfd.readouterr().out
    bpy.ops.rotation_inspector_ui.use_explanation(index=0)
    camera.rotation_euler = (0, 0, 0)
    ops.paste(text=text)
    assert_close(get_world_matrix(camera), EXPECTED_ROTATION, 1e-5)
    ops.paste(text=str(TEXT_ROTATION))
    assert_close(scene.read(camera, convention="opencv").matrix, TEXT_ROTATION, 1e-5)


def test_explain_reports_axis_permutation_only_for_exact_match(camera):
    for degrees, expected_summary in ((0, "an axis permutation matches exactly"), (1, "No convention")):
        scene.write(camera, make_rotation("x", degrees) @ make_rotation((1, 1, 1), 120) @ TEXT_ROTATION)
        ops.explain(text=str(TEXT_ROTATION))
        assert expected_summary in explanation_state.summary
        assert explanation_state.hypotheses == []
        assert "reference" not in explanation_state.summary


def test_explain_rejects_text_without_rotation(camera):
    with pytest.raises(RuntimeError, match="No rotation found"):
        ops.explain(text="hello")


def test_explain_ignores_rotation_from_same_paste(camera):
    ops.paste(text=str(TEXT_ROTATION))
    for _ in range(2):
        ops.explain(text=str(TEXT_ROTATION))
        assert "Rotate it manually to the expected orientation" in explanation_state.summary
        assert explanation_state.hypotheses == []
    scene.write(camera, EXPECTED_ROTATION)
    ops.explain(text=str(TEXT_ROTATION))
    assert explanation_state.hypotheses[0].description == "OpenCV, inverted"


def test_explain_identifies_north_east_down_attitude(selected_object):
    scene.write(
        selected_object, Rotation.from_euler("ZYX", [70, 20, 40], degrees=True).as_matrix(), convention="ned"
    )
    ops.explain(text="roll: 40°, pitch: 20°, yaw: 70°")
    assert explanation_state.hypotheses[0].description == "North-East-Down"


def test_explain_prefers_non_inverted_hypothesis_on_tie(selected_object):
    scene.write(selected_object, make_rotation("z", -78))
    ops.explain(text="x=0 y=0.642788 z=0 w=0.766044")
    assert explanation_state.hypotheses[0].description == "Unity (glTF)"
