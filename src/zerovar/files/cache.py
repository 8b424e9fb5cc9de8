"""Where compiled models and downloads are kept."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path:
    return Path(os.environ.get("ZEROVAR_CACHE") or user_cache_path("zerovar")).absolute()
