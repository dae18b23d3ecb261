"""Find the brain networks that follow a continuous stimulus in fMRI.

The public surface is what ``__all__`` lists here and in `natica.methods`, `natica.interfaces` and
`natica.workflows`. All other modules are internal.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from natica._version import __version__
from natica.errors import InputError

if TYPE_CHECKING:
    from natica.config import load_settings
    from natica.estimators import GroupICA, SubjectICA
    from natica.settings import Settings
    from natica.study.results import load

# Nipype asks a server for its latest version on import unless this is set.
os.environ.setdefault("NIPYPE_NO_ET", "1")

__all__ = [
    "GroupICA", "InputError", "Settings", "SubjectICA", "__version__", "load", "load_settings",
]  # fmt: skip
_HOMES = {
    "GroupICA": "estimators",
    "Settings": "settings",
    "SubjectICA": "estimators",
    "load": "study.results",
    "load_settings": "config",
}


def __getattr__(name: str) -> Any:
    # On demand, so that `natica --help` imports nothing scientific.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
