"""One reader for each file format. Each returns an `InputTable`.

To add a reader, call it from `dispatch.open_table`. `ulog` is a short example, and `batching` converts rows
of cells to numbers. `unsupported` lists the formats that are recognized only to be rejected. The conventions
of each tool are declared in `trajectory.sources`.
"""
