"""Save and render the 24 orientations of a cube, shown as aeroplanes or as a given model."""

import argparse
import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.decomposition import estimate_float32_noise
from ...core.diagnostics import RotationError
from ...core.orientations import ORIENTATION_NAMES
from ...output.atomic_write import write_all_atomically
from ...output.tables import DecompositionWriter
from ..console import ProgressLine, print_message, suppress_output
from ..manifest import MANIFEST_NAME, check_replaceable, compute_checksum, format_manifest
from ..options import add_convention_option

if TYPE_CHECKING:
    from bpy.types import Collection

_TABLE_NAME = "orientations.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the output directory for gallery.blend and gallery.png",
    )
    add_convention_option(parser, "the convention of the labels")
    parser.add_argument(
        "--model", type=Path, metavar="FILE", help="a .blend, glTF, FBX, USD, OBJ or STL file to show"
    )
    parser.add_argument(
        "--each", action="store_true", help=f"also render one image per orientation, and write {_TABLE_NAME}"
    )
    parser.add_argument("--matrix", action="store_true", help="add the rotation matrix to each label")
    parser.add_argument("--animate", action="store_true", help="keyframe each rotation in gallery.blend")
    parser.add_argument(
        "--in-steps", action="store_true", help="animate heading, attitude and bank in sequence"
    )


def _build_scene(options: argparse.Namespace) -> "Collection":
    """Replace the current file by one with a gallery, a light and a camera, and return the gallery."""
    from ... import scene
    from ...blender import files
    from ...blender.settings import store_convention
    from ...features.gallery import render
    from ...features.gallery.model_file import load_visible_model

    try:
        files.load_empty_file()  # This also replaces the user's workspaces, which can hold directory paths.
        with suppress_output(2):
            model = load_visible_model(options.model) if options.model else None
        gallery = scene.add_gallery(
            convention=options.convention,
            model=model,
            align=False,  # Each label must state a rotation of the model as the file stores it.
            matrices=options.matrix,
            animate=options.animate or options.in_steps,
            in_steps=options.in_steps,
        )
    except RotationError as error:
        raise RotationError(f"{options.model}: {error}" if options.model else str(error)) from None
    if model:
        if render.make_opaque_if_invisible(model):
            print_message(f"warning: {options.model}: all materials have an Alpha of 0, so it was set to 1")
        for collection in model.users_collection:
            collection.hide_viewport = collection.hide_render = True
    store_convention(options.convention)
    files.require_addon("cycles")
    render.set_up_scene()
    return gallery


def _format_table(gallery: "Collection", image_paths: Mapping[str, Path], convention: str) -> str:
    """Return CSV text with the image file name and the rotation of each cell of `gallery`."""
    from ... import scene

    decompositions = scene.read_many(gallery.objects, convention=convention)
    file_names = [path.name for path in image_paths.values()]
    buffer = io.StringIO()
    writer = DecompositionWriter(buffer, ["file"], "csv", with_matrix=True)
    writer.write_batch([file_names], decompositions, estimate_float32_noise(decompositions.angle))
    return buffer.getvalue()


def run(options: argparse.Namespace) -> int:
    """Write the gallery's files to `options.out` atomically, and return the exit status."""
    output_directory = options.out.absolute()
    with write_all_atomically([options.model] if options.model else []) as outputs:
        outputs.make_directory(output_directory)
        blend_path = outputs.reserve_path(output_directory / "gallery.blend")
        overview_path = outputs.reserve_path(output_directory / "gallery.png")
        cell_names = ORIENTATION_NAMES if options.each else ()
        cell_paths = {name: outputs.reserve_path(output_directory / f"{name}.png") for name in cell_names}
        staged_paths = [blend_path, overview_path, *cell_paths.values()]
        file_names = [path.name for path in staged_paths]
        if options.each:
            table_stream = outputs.open(output_directory / _TABLE_NAME)
            file_names.append(_TABLE_NAME)
        check_replaceable(output_directory, file_names)
        manifest_stream = outputs.open(output_directory / MANIFEST_NAME)

        with suppress_output(1):
            from ...features.gallery import render

            gallery = _build_scene(options)
            render.save_blend_file(blend_path)
            render.render_image(overview_path)
            if options.each:
                progress = ProgressLine()
                for count, _ in enumerate(render.render_cells(gallery, cell_paths), 1):
                    progress.show(f"Rendered {count} of {len(cell_paths)}")
                table_text = _format_table(gallery, cell_paths, options.convention)

        # The user may have saved a file during rendering, so check again.
        checksums = check_replaceable(output_directory, file_names)
        checksums |= {path.name: compute_checksum(path) for path in staged_paths if path.is_file()}
        if options.each:
            table_stream.write(table_text)
            checksums[_TABLE_NAME] = hashlib.sha256(table_text.encode()).hexdigest()
        manifest_stream.write(format_manifest(checksums))
    extra_files = f", with 24 images and {_TABLE_NAME}" if options.each else ""
    print_message(f"Wrote gallery.blend and gallery.png{extra_files} in {options.out}")
    return 0
