"""Where the example studies and netlists are, in a checkout and in an installed package."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parent.parent


def bundled(folder: Literal["configs", "netlists"]) -> Path:
    """A wheel carries these folders inside the package; a checkout has them beside it."""
    installed = _PACKAGE / "examples" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder
