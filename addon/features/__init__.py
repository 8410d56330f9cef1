"""One package for each feature, with its logic, operators and panel. Requires bpy."""
