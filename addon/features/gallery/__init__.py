"""Galleries: labeled grids of rotated objects.

There are three kinds: the *table* of the 24 cube orientations, the *picker* that shows a user's model in
those orientations, and *Two Turns*. A *cell* is one rotated object, which is an aeroplane or an instance of
the model's snapshot.

`builder` creates galleries, `layout` positions their objects, `members` finds them, and `update` relabels
and removes them.
"""
