"""Seven reference poses, and their serialization in several file formats."""

import io

import numpy as np

from support import make_random_rotations

ROTATIONS = make_random_rotations(7, seed=4)
MATRICES, XYZW = ROTATIONS.as_matrix(), ROTATIONS.as_quat()
WXYZ, POSITIONS = XYZW[:, [3, 0, 1, 2]], np.random.default_rng(1).normal(size=(7, 3))
POSES = np.tile(np.eye(4), (7, 1, 1))
POSES[:, :3, :3], POSES[:, :3, 3] = MATRICES, POSITIONS
INTRINSICS = [[500, 0, 320], [0, 500, 240], [0, 0, 1]]
TIMES, RPY = np.arange(7) / 10, ROTATIONS.as_euler("xyz")


def format_table(header, *columns, separator=","):
    rows = np.column_stack([np.reshape(column, (len(column), -1)) for column in columns])
    return header + "\n" + "".join(separator.join(f"{value:.9g}" for value in row) + "\n" for row in rows)


def format_stacked_matrices(matrices, caption="", separator=" "):
    return "".join(
        format_table(caption.format(i), matrix, separator=separator) for i, matrix in enumerate(matrices)
    )


def format_colmap_images(quaternions=WXYZ, points="1.5 2.5 -1"):
    rows = format_table("", np.arange(7), quaternions, POSITIONS, np.ones(7), separator=" ").split("\n")[1:-1]
    return "# Image list\n" + "".join(
        f"{row} photo {i}.jpg\n{points * (i % 2)}\n" for i, row in enumerate(rows)
    )


def encode_npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()
