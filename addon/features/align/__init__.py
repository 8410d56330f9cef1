"""Align to Geometry and Align to Selection: rotate a tilted model onto the world's axes."""
