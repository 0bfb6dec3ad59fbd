"""Python's garbage collector, set for a process of ours that is about to import large libraries."""

import atexit
import gc

# At Python's default, a third of the time that imports take goes on collections that find nothing.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def collect_rarely() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Spares the collections at exit, over all that the libraries hold.
