"""Compare two trajectories or rotations, and explain their difference. Does not require bpy."""
