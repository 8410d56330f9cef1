"""Mapping of sample times to keyframe times."""

import numpy as np
import pytest

from rotation_inspector.trajectory.timeline import create_timeline


@pytest.mark.parametrize("start_frame", [1, 5000, 900_000])
@pytest.mark.parametrize("seed", range(5))
def test_create_timeline_keeps_minimum_float32_spacing_and_covers_every_row(seed, start_frame):
    times = np.random.default_rng(seed).exponential(0.02, 500).cumsum()
    timeline = create_timeline(times, start_frame, 0.01)
    assert np.diff(timeline.frames.astype(np.float32)).min() >= 0.01
    assert (timeline.frames[0], timeline.dropped_count + len(timeline.rows)) == (start_frame, 500)
    previous_keyframe_times = times[timeline.rows][
        np.searchsorted(timeline.rows, np.arange(500), side="right") - 1
    ]
    assert (times - previous_keyframe_times).max() < 0.01 + np.spacing(np.float32(start_frame + 10))
