"""Viewport drawing in pixel coordinates, and management of draw handlers."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, cast

import blf
import bpy
import gpu
import numpy as np
from bpy.types import Context, Scene, SpaceView3D
from gpu_extras.batch import batch_for_shader

from ..core.arrays import Array
from .base import tag_redraw

Pixel = Sequence[float] | Array
"""Region coordinates (x, y), or (x, y, depth) for depth-tested drawing."""

_FONT_ID = 0


class Canvas:
    """Draws lines, triangles and text in a region. Line widths and font sizes follow the UI scale."""

    def __init__(self, context: Context) -> None:
        self.scale = context.preferences.system.ui_scale

    def draw_line(
        self, pixels: Iterable[Pixel], color: Sequence[float], width: float, primitive: str = "LINE_STRIP"
    ) -> None:
        """Draw a polyline in the RGBA `color`, or separate segments if `primitive` is "LINES"."""
        self._draw_batch(
            "POLYLINE_UNIFORM_COLOR",
            primitive,
            pixels,
            color=color,
            lineWidth=width * self.scale,
            viewportSize=gpu.state.viewport_get()[2:],
        )

    def fill_triangles(self, vertices: Iterable[Pixel], color: Sequence[float]) -> None:
        """Fill one triangle in the RGBA `color` for every three `vertices`."""
        self._draw_batch("UNIFORM_COLOR", "TRIS", vertices, color=color)

    def draw_box(self, bottom_left: Pixel, top_right: Pixel, color: Sequence[float]) -> None:
        corners = [bottom_left, (top_right[0], bottom_left[1]), top_right, (bottom_left[0], top_right[1])]
        self.fill_triangles([corners[index] for index in (0, 1, 2, 0, 2, 3)], color)

    def measure_text(self, text: str, font_size: float) -> float:
        """Return the width of `text` in pixels."""
        blf.size(_FONT_ID, font_size * self.scale)
        return blf.dimensions(_FONT_ID, text)[0]

    def draw_text(
        self, text: str, position: Pixel, color: Sequence[float], font_size: float, anchor: Pixel = (0.5, 0.5)
    ) -> float:
        """Draw outlined `text`, and return its width in pixels.

        `anchor` is the point of the bounding box to place at `position`, from (0, 0) to (1, 1).
        """
        blf.size(_FONT_ID, font_size * self.scale)
        extent = np.array([blf.dimensions(_FONT_ID, text)[0], blf.dimensions(_FONT_ID, "0")[1]])
        x, y = np.subtract(position, extent * anchor)
        blf.enable(_FONT_ID, blf.SHADOW)
        blf.shadow(_FONT_ID, 6, 0, 0, 0, 1)
        blf.shadow_offset(_FONT_ID, 0, 0)
        blf.color(_FONT_ID, color[0], color[1], color[2], 1)
        blf.position(_FONT_ID, round(x), round(y), 0)
        blf.draw(_FONT_ID, text)
        blf.disable(_FONT_ID, blf.SHADOW)
        return float(extent[0])

    def _draw_batch(self, shader_name: str, primitive: Any, pixels: Iterable[Pixel], **uniforms: Any) -> None:
        gpu.state.blend_set("ALPHA")  # `blf.draw` disables blending.
        shader = gpu.shader.from_builtin(shader_name)
        shader.bind()
        for uniform, value in uniforms.items():
            shader.uniform_float(uniform, value)
        positions = [(pixel[0], pixel[1], pixel[2] if len(pixel) > 2 else 0) for pixel in pixels]
        batch_for_shader(shader, primitive, {"pos": positions}).draw(shader)


class DrawLayer:
    """A 3D Viewport draw handler that is installed only while some scene enables it."""

    def __init__(
        self,
        setting: str,
        draw: Callable[[Context], None],
        draw_type: Literal["POST_PIXEL", "POST_VIEW"] = "POST_PIXEL",
        region: Literal["WINDOW", "UI"] = "WINDOW",
    ) -> None:
        """Create a layer whose handler is not yet installed.

        Args:
            setting: The path of a boolean under `Scene.rotation_inspector`, or "" to always draw.
            draw: The draw callback.
            draw_type: As in `draw_handler_add`. With "POST_VIEW", scene geometry can occlude the drawing.
            region: The type of region to draw in.
        """
        self.setting = setting
        self.draw = draw
        self.draw_type = draw_type
        self.region = region
        self.handles: list[object] = []

    def set_enabled(self, is_enabled: bool) -> None:
        """Install or remove the draw handler, according to `is_enabled`."""
        if is_enabled and not self.handles:
            handle = SpaceView3D.draw_handler_add(self._handle_draw, (), self.region, self.draw_type)
            self.handles.append(handle)
        elif not is_enabled and self.handles:
            SpaceView3D.draw_handler_remove(self.handles.pop(), self.region)

    def sync_with_settings(self) -> None:
        """Install the draw handler if any scene enables `setting`, and remove it otherwise."""
        self.set_enabled(any(map(self._is_enabled_in, bpy.data.scenes)))
        tag_redraw(bpy.context, "WINDOW", "UI")

    def _is_enabled_in(self, scene: Scene) -> bool:
        return not self.setting or bool(scene.path_resolve(f"rotation_inspector.{self.setting}"))

    def _handle_draw(self) -> None:
        context = bpy.context
        if self._is_enabled_in(context.scene) and get_view_3d(context).overlay.show_overlays:
            gpu.state.blend_set("ALPHA")
            try:
                self.draw(context)
            finally:
                gpu.state.blend_set("NONE")


def get_view_3d(context: Context) -> SpaceView3D:
    """Return the space of `context`, which must belong to a 3D Viewport."""
    return cast(SpaceView3D, context.space_data)
