"""Find the brain networks that follow a continuous stimulus in fMRI."""

import os

from natica._version import __version__
from natica.errors import InputError

# Nipype asks a server for its latest version on import unless this is set.
os.environ.setdefault("NIPYPE_NO_ET", "1")

__all__ = ["InputError", "__version__"]
