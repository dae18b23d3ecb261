"""Estimating the order."""

from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from natica.geometry.base import Mask
from natica.interfaces import store
from natica.interfaces.base import Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.prepare.series import Scratch, SeriesInputs
from natica.interfaces.reduce.pca import subject_pcas
from natica.interfaces.specs import InFile, NoticesSpec
from natica.methods.reduce.order import choose_order
from natica.settings import ORDER_CRITERIA


class _Inputs(SeriesInputs):
    in_file = InputMultiObject(InFile(), desc="a run, or one subject's runs")
    criterion = traits.Enum(
        "sorte", ORDER_CRITERIA, usedefault=True, desc="which choice becomes n_components"
    )
    find_auto = traits.Bool(
        True, usedefault=True, desc="for regions, find auto; this takes many decompositions"
    )
    prepared = InputMultiObject(
        File(exists=True), xor=["in_file"], desc="in place of in_file: subjects from PrepareRuns"
    )
    mask = File(exists=True, desc="from CommonMask, for several prepared subjects")


class _Outputs(NoticesSpec):
    n_components = traits.Int(desc="the order by criterion; for several subjects, their median")
    sorte = traits.Int(desc="the order by SORTE")
    auto = traits.Int(desc="the order that natica run takes by default")
    mdl = traits.Int(desc="the order by minimum description length")
    aic = traits.Int(desc="the order by Akaike's information criterion")
    kic = traits.Int(desc="the order by the Kullback information criterion")
    rank = traits.Int(desc="the highest order that the data allow")
    pca = File(exists=True, desc="with prepared: the subjects' PCA, for the reduction to reuse")


class SORTE(Interface):
    """How many components a time series holds, by SORTE and by the other criteria.

    On real data SORTE often stops after a few artefacts; the output ``auto`` is safer.

    >>> from natica.simulation.examples import example_files
    >>> data = example_files()
    >>> order = SORTE(in_file=data / "sub-01_bold.nii.gz", mask_file=data / "mask.nii.gz")
    >>> found = order.run().outputs
    >>> found.n_components, found.auto
    (3, 3)
    """

    input_spec = _Inputs
    output_spec = _Outputs
    title = "SORTE and other criteria"

    def cost(self, size: Size) -> Cost:
        n_threads = size.subjects_at_once
        side = min(size.rank, size.n_voxels)
        working = 2 * size.n_voxels * size.rank + 20 * side**2
        seconds = 1 + size.rank * side * (size.n_voxels + 50 * side) / 5e9
        kept = 4 * size.n_subjects * (size.rank * side + size.n_basis)
        return Cost(n_threads * working + kept, size.n_subjects * seconds, n_threads)

    def _run(self) -> dict[str, Any]:
        inputs, scratch = self.inputs, Scratch(self._scratch())
        ordinary = self._one_of("in_file", "prepared") == "in_file"
        prepared = (
            [scratch.series(inputs.in_file, inputs).prepared] if ordinary else inputs.prepared
        )
        if len(prepared) == 1 and not self._given("mask"):
            mask = store.load(prepared[0], store.Prepared).mask
        else:
            mask = store.load(self._given("mask") or scratch.common_mask(prepared), Mask)
        members = subject_pcas(prepared, mask, inputs.num_threads, auto=inputs.find_auto)
        choice = choose_order([one.estimates for one in members], inputs.criterion, mask.n_voxels)
        outputs = {"n_components": choice.order, "rank": choice.estimates.rank}
        outputs |= choice.details["OrderEstimates"]
        if not ordinary:
            return outputs | {"pca": self._save(members, "pca")}
        return outputs | self._tell([*scratch.notices, *choice.notices])
