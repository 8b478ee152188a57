"""Where to keep what is slow to build."""

import os
from pathlib import Path


def cache_folder(*parts: str) -> Path:
    """A folder under `UNSPECK_CACHE`, or under the user's cache."""
    import platformdirs

    root = os.environ.get("UNSPECK_CACHE") or platformdirs.user_cache_dir("unspeck")
    folder = Path(os.path.realpath(root)).joinpath(*parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder
