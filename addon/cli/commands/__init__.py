"""One module per command. Each defines `add_arguments` and `run`, and its docstring is the help text.

Register a new command in `cli.dispatch`.
"""
