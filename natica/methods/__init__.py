"""The algorithms: arrays in, arrays out. Data are time x voxels throughout."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from natica.methods.pca import whiten
    from natica.methods.stability import icasso

__all__ = ["icasso", "whiten"]
_HOMES = {"icasso": "stability", "whiten": "pca"}


def __getattr__(name: str) -> Any:
    # On demand, so that the light modules here can be imported without numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
