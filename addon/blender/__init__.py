"""Access to Blender data that is shared by all features. Requires bpy."""
