"""Find the brain networks that follow a continuous stimulus in fMRI.

The public surface is what ``__all__`` lists here and in `natica.methods`, `natica.interfaces`,
`natica.workflows`, `natica.engine` and `natica.plotting`. All other modules are internal.
"""

import os

import lazy_loader

from natica import _released

# Nipype asks a server for its latest version on import unless this is set.
os.environ.setdefault("NIPYPE_NO_ET", "1")
_released.install()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
