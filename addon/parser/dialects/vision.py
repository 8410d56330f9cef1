"""The dialects of OpenCV, COLMAP and nuScenes."""

from ..arithmetic import has_unit_length
from ..candidates import RotationCandidate, candidate_from_quaternion
from . import readers
from .base import CallArguments, Dialect, SignatureMismatchError


def _read_image_row(call: CallArguments) -> RotationCandidate:
    numbers = call.get_all_numbers(4)
    if not has_unit_length(numbers):
        raise SignatureMismatchError
    return candidate_from_quaternion(numbers, "wxyz").with_warnings(
        "A row of COLMAP's images.txt is world-to-camera. To pose a camera with it, invert it."
    )


_NUMBER = r"[-+]?[\d.]{1,30}(?:[eE][-+]?\d{1,3})? "
_IMAGE_NAME = r" (?![-+\d. ]{1,99}$)\S.{0,300}"
_IMAGE_ROW = rf"(?m)^ {{0,8}}\d{{1,9}} ((?:{_NUMBER}){{4}})(?:{_NUMBER}){{3}}\d{{1,9}}(?:{_IMAGE_NAME})?$"
_XML_MATRIX = (
    r'(?:<(\w{1,60}) type_id="opencv-matrix">\s{0,40})?(?:<rows>\d{1,4}</rows>\s{0,40})?<cols>\d{1,4}</cols>'
    r"\s{0,40}<dt>\w{1,3}</dt>\s{0,40}<data>([^<]{1,2000})</data>(?:\s{0,40}</\w{1,60}>)?"
)

OPENCV = Dialect(
    name="OpenCV",
    reference="https://docs.opencv.org/4.x/d9/d0c/group__calib3d.html",
    signatures=(r"\brvec\b", "opencv-matrix|<dt>[df]</dt>", r"\bcv2\.", r"\bcv::"),
    module_pattern="cv2?",
    convention="opencv",
    quaternion_order="wxyz",
    matrix_order="rows",
    unit="radians",
    calls={
        "Rodrigues": readers.read_rotation_vector,
        "Matx(?:33|44)[df]": readers.read_matrix,
        r"cv\.Quat[df]": readers.read_quaternion,
    },
    rewrites={r"\(?(cv::)?Mat_<\w{1,10}> ?(\w{1,30})?\(\d, ?\d\)": " ", _XML_MATRIX: r"\n\1 = [\2]\n"},
    pose_warnings={
        r"\b[rq]vec\b": "An rvec or qvec is usually world-to-camera. To pose a camera with it, invert it."
    },
)

COLMAP = Dialect(
    name="COLMAP",
    reference="https://colmap.github.io/format.html",
    signatures=(r"\bqvec\b", r"\bpycolmap\b", r"\b(Rigid|Rotation)3d\(", "cam_from_world"),
    module_pattern=r"pycolmap|.*(?i:colmap|read_(write_)?model).*",
    convention="opencv",
    quaternion_order="wxyz",
    matrix_order="rows",
    calls={
        "Rotation3d": readers.combine_overloads(
            readers.create_quaternion_reader("xyzw"), readers.read_matrix, readers.read_rotation_vector
        ),
        "qvec2rotmat": readers.read_quaternion,
    },
    labels={r"\bqvec": readers.read_quaternion},
    line_formats={_IMAGE_ROW: _read_image_row},
    pose_warnings=OPENCV.pose_warnings,
)

NUSCENES = Dialect(
    name="nuScenes",
    reference="https://www.nuscenes.org/nuscenes#data-format",
    signatures=(
        r"""["'](\w{0,20}token["'] ?:|size["'] ?: ?\[[^\],]{1,40},[^\],]{1,40},)""",
        "camera_intrinsic",
    ),
    convention="blender",
    quaternion_order="wxyz",
    labels={r"""["']rotation["']""": readers.read_quaternion},
)
