"""Benchmark of the array functions' peak memory, measured by tracemalloc."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import rotation_inspector as ri

from .common import make_random_rotations, print_header, print_row


def _measure_peak_memory(work: Callable[[], Any]) -> tuple[float, Any]:
    tracemalloc.start()
    try:
        result = work()
        return tracemalloc.get_traced_memory()[1] / 1e6, result
    finally:
        tracemalloc.stop()


def run_benchmark() -> None:
    matrices = make_random_rotations(1_000_000).as_matrix().astype(np.float32)
    axes, angles = ri.axis_angle_from_matrix(matrices)
    print_header("1,000,000 through", "peak beyond the result")
    for function, arguments in (
        (ri.axis_angle_from_matrix, [matrices]),
        (ri.nearest_orientation, [matrices]),
        (ri.nearest_rotation, [matrices]),
        (ri.matrix_from_axis_angle, [axes, angles]),
    ):
        peak, result = _measure_peak_memory(partial(function, *arguments))
        extra = (
            peak - sum(array.nbytes for array in (result if isinstance(result, tuple) else [result])) / 1e6
        )
        print_row(f"`{function.__name__}`", f"{extra:.1f} MB")
