"""Rotation mathematics, axis conventions, diagnostics and number formatting. Requires only numpy.

Start with `conversions`. `decomposition` extracts the rotation of an arbitrary transform, and `orientations`
defines the 24 cube orientations.
"""
