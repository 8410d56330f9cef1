"""Ordering algorithms for timestamps."""

import numpy as np
import pytest

from rotation_inspector.trajectory.ordering import find_longest_sorted_subsequence


@pytest.mark.parametrize(
    ("times", "expected_dropped"),
    [
        ([0, 1, 2, 0, 4, 5], [3]),
        ([0, 1, 99, 3, 4, 5], [2]),
        ([0, 1, 2, 3, 0.1, 0.2, 4, 5], [4, 5]),
        ([0, 1, 1, 2], []),
    ],
)
def test_find_longest_sorted_subsequence_drops_fewest_rows(times, expected_dropped):
    indices = find_longest_sorted_subsequence(np.array(times, dtype=float))
    assert np.delete(np.arange(len(times)), indices).tolist() == expected_dropped
