"""The inspector, which displays the rotation of the active object or bone.

In the sidebar, `panel` contains the editable `fields` and the `status` lines. In the viewport, `overlay`
draws the axis and angle, and `preview` animates a `ghost` mesh about the axis or through `gimbal` rings.
"""
