"""The keys of each command: their types, their composition by Hydra, and their checks."""
