"""The folder in which downloads and other files that can be made again are kept."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """`VBPINF_CACHE`, or else the platform's cache for this user. It may not exist yet."""
    if chosen := os.environ.get("VBPINF_CACHE"):
        return Path(chosen).expanduser()
    return platformdirs.user_cache_path("vbpinf", appauthor=False)
