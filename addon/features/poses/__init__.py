"""Importing trajectories as keyframes, and exporting animation as trajectories.

`keyframes` writes and verifies keyframes, and implements `write_keys`. `importer` builds on it, with
`intrinsics`, `path_curve` and `metadata`. `exporter` samples targets into a `Trajectory`.
"""
