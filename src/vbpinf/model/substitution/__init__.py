"""The substitution models, one a file. Each defines `MODEL`, and is chosen by the name of its file."""
