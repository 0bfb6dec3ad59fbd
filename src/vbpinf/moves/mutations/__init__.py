"""Moves on a tree whose ancestral sequences are all drawn. Each costs as much as the mutations it meets."""
