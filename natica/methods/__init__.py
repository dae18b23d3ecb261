"""The algorithms: arrays in, arrays out. Data are time x voxels throughout."""

from typing import TYPE_CHECKING

from natica._lazy import lazy_names

if TYPE_CHECKING:
    from natica.methods.pca import whiten
    from natica.methods.stability import icasso

__all__ = ["icasso", "whiten"]
__getattr__ = lazy_names(__name__, {"pca": "whiten", "stability": "icasso"})
