"""Output specs that several interfaces share."""

from nipype.interfaces.base import File, TraitedSpec, traits


class WrittenSpec(TraitedSpec):
    out_files = traits.List(File(exists=True), desc="all that was written to the output folder")


class ReducedSpec(TraitedSpec):
    reduced = File(exists=True)


class DecomposedSpec(TraitedSpec):
    decomposed = File(exists=True)


class FindingsSpec(TraitedSpec):
    findings = File(exists=True)
