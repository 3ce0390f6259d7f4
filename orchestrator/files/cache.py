"""Results that are dear to compute and safe to lose, kept between runs as JSON."""

import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import Any

from orchestrator.files.atomic import write_atomic


def digest(data: Any) -> str:
    """A name for plain data that changes whenever the data does."""
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:32]


def cache_folder() -> Path:
    if chosen := os.environ.get("SPICEYIELD_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "spiceyield"


def recall(kind: str, key: str) -> Any:
    """What `remember` stored, or None if it is absent or damaged."""
    try:
        entry = json.loads((cache_folder() / kind / f"{key}.json").read_bytes())
        return entry["data"] if entry["digest"] == digest(entry["data"]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def remember(kind: str, key: str, data: Any) -> None:
    """Store plain data. A cache that cannot be written only costs time."""
    with contextlib.suppress(OSError):
        entry = json.dumps({"digest": digest(data), "data": data})
        write_atomic(cache_folder() / kind / f"{key}.json", entry)
