"""Apply Rotation and Turn Original Like This.

`apply_rotation` moves a rotation from an object's transform into its data without changing the evaluated
geometry. It runs in four phases:

1. Validate: `preconditions`, which uses `axis_dependencies`, `materials` and `modifiers`.
2. Plan: `plan`.
3. Dry run: `execution`, which uses `verification`, `snapshot` and `shading`.
4. Commit: `execution`, which uses `data_transform` and `rekeying`.

`adopt_orientation` rotates a model to the orientation of a gallery copy (`copy_matching`, `rigid_rotation`),
and rejects the rotation if one of the model's `dependencies` would make it non-rigid.
"""
