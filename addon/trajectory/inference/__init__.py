"""Schema inference: which columns of a table hold the rotation, the position and the row identifiers.

`rotation_search` locates the header and collects `ColumnCandidate`s from the source's declaration
(`source_matching`), the user's options (`explicit_columns`), the column names (`named_columns`) and the row
width (`unnamed_columns`). `scoring` selects the candidate that the sampled values confirm. `schema` then
builds the `Schema`, with `position_columns` and `column_roles`.

A tier is a list of candidates of equal priority. A stem is the words that a group's column names share.
The preamble is the rows above the column names.
"""
