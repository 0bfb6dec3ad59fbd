"""The stages of a run after its support is found, and the rules that choose between them."""
