"""Finding and repairing rotation anomalies in animation: sign flips, Euler jumps, gimbal lock and pops.

`search` and `repair` hold the entry points. `tracks` reads F-curves into arrays, `detectors` analyzes those
without `bpy`, and `detection` converts the results to findings. The remaining modules are the user interface.
"""
