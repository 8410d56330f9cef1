"""Estimation of a shape's own axes from its geometry, modulo the 24 rotations of a cube."""
