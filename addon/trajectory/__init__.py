"""Reading, normalizing and writing trajectory files. Nothing here requires Blender.

The stages, in order:

1. `readers` parses a file format, and `sources` and `inference` determine its schema.
2. `stream` yields batches of validated rows.
3. `loader` collects them into a `model.Trajectory` and normalizes it to sorted body-to-world poses.
4. `keyframes` plans an import, or `writer` writes another format.
"""
