"""Base classes, widgets and viewport drawing that the packages in `features` share.

Any class in `ui` or `features` whose name starts with `ROTATION_INSPECTOR_` is registered automatically.
"""
