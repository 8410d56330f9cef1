"""The Export Report operator, which runs the `report` command on the selection.

Its button is in `poses.panel`.
"""
