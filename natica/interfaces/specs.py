"""Traits and output specs that several interfaces share."""

import os
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits


class InFile(File):
    """A file that exists, kept as an absolute path, since a node runs in a folder of its own.

    Links are not followed: in a DataLad data set only the link has a BIDS name and sidecars.
    """

    def __init__(self, **metadata: Any) -> None:
        super().__init__(exists=True, **metadata)

    def validate(self, objekt: Any, name: str, value: Any, return_pathlike: bool = False) -> Any:
        if isinstance(value, str | os.PathLike):
            value = Path(value).expanduser().absolute()
        return super().validate(objekt, name, value, return_pathlike)


def further_findings() -> Any:
    return InputMultiObject(File(exists=True), desc="other steps' findings, to write with these")


class WrittenSpec(TraitedSpec):
    out_files = traits.List(File(exists=True), desc="all that was written to the output folder")


class NoticesSpec(TraitedSpec):
    notices = traits.List(traits.Str, desc="warnings about ordinary input files and the result")


class ReducedSpec(TraitedSpec):
    reduced = File(exists=True, desc="the whitened data, for a separation algorithm")


class DecomposedSpec(TraitedSpec):
    decomposed = File(exists=True, desc="the components, for the tests and WriteDecomposition")


class FindingsSpec(TraitedSpec):
    findings = File(exists=True, desc="the results of the tests, for the step that writes them")
