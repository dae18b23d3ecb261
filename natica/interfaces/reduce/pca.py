"""Reducing each subject by PCA."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nipype.interfaces.base import File, isdefined, traits

from natica._released.renamed import formerly
from natica._util.progress import counted
from natica.errors import InputError
from natica.inputs.model import Mask
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.specs import ReducedSpec
from natica.methods.arrays import Array, map_threads
from natica.methods.decomposition import Reduction
from natica.methods.pca import Principal, principal_components
from natica.methods.prepare.scaling import without_scaling_step
from natica.methods.reduce.few_columns import are_few, are_few_regions, must_overlap
from natica.methods.reduce.order import (
    OrderEstimates,
    choose_order,
    estimate_orders,
    require_regions,
    subject_dimensions,
)
from natica.methods.separate.reproducibility import reproducibility
from natica.methods.temporal_basis import TemporalBasis
from natica.outputs.statements import Statement, Topic, statement
from natica.settings import ORDER_CRITERIA


@formerly(basis="timeline")
@dataclass(frozen=True)
class SubjectPCA:
    """One subject's PCA on a mask. It holds no voxels, and reads them again when asked."""

    path: str
    basis: TemporalBasis
    principal: Principal
    spectrum: Array
    """The eigenvalues that the order criteria saw."""
    estimates: OrderEstimates
    n_voxels: int
    n_kept: int = 0
    rotation: Array | None = None
    """From the ``n_kept`` principal maps to canonical variates."""

    @classmethod
    def of(cls, path: str, mask: Mask, *, fit_noise: bool = True) -> "SubjectPCA":
        """Only the order ``auto`` needs ``fit_noise``, which is slow for long runs."""
        data, prepared = voxels_of(path, mask), store.load(path, store.Prepared)
        principal = even = principal_components(data)
        if prepared.scaled:
            even = without_scaling_step(principal, *prepared.coefficients.shape)
        independent = mask.grid.independent_columns(data, principal, mask.inside)
        basis = prepared.basis if fit_noise else None
        estimates = estimate_orders(even, independent, mask.n_voxels, basis)
        return cls(
            path, deepcopy(prepared.basis), principal, even.eigenvalues, estimates, mask.n_voxels
        )

    def keeping(self, n_kept: int) -> "SubjectPCA":
        return replace(self, n_kept=min(n_kept, self.principal.rank))

    def whitened(self, mask: Mask) -> Array:
        maps = self.principal.whiten(voxels_of(self.path, mask), self.n_kept)
        return maps if self.rotation is None else self.rotation.astype(np.float32) @ maps

    @property
    def dewhitening(self) -> Array:
        courses = self.basis.expand(self.principal.dewhitening(self.n_kept))
        return courses if self.rotation is None else courses @ self.rotation.T

    @property
    def total_variance(self) -> float:
        return float(self.principal.eigenvalues.sum())

    def reduced(self, mask: Mask, details: dict[str, Any]) -> store.Reduced:
        reduction = Reduction(self.whitened(mask), self.dewhitening, self.total_variance)
        tables = {"spectrum": {"eigenvalue": self.spectrum}}
        return store.Reduced(reduction, mask, self.basis, details, tables)


def voxels_of(path: str, mask: Mask) -> Array:
    """A prepared subject's coefficients within ``mask``."""
    prepared = store.load(path, store.Prepared)
    return prepared.mask.restrict(np.asarray(prepared.coefficients), mask)


def subject_pcas(
    prepared: list[str], mask: Mask, n_threads: int, *, auto: bool = True
) -> list[SubjectPCA]:
    """Without ``auto``, regions are spared the many decompositions that find their order."""
    regions = mask.grid.has_few_regions
    if regions:
        require_regions(mask.n_voxels, "the analysis mask")
    members = map_threads(
        lambda path: SubjectPCA.of(path, mask, fit_noise=not regions),
        prepared,
        n_threads,
        "subjects",
    )
    if not regions:
        return members
    found = None
    if auto:
        found = reproducibility([np.array(voxels_of(path, mask)) for path in prepared], n_threads)
    return [replace(one, estimates=one.estimates.for_regions(found)) for one in members]


def reduce_subject(member: SubjectPCA, mask: Mask, wanted: int | str) -> store.Reduced:
    choice = choose_order([member.estimates], wanted, mask.n_voxels)
    return member.keeping(choice.order).reduced(mask, {"Reduction": "pca"} | choice.details)


def statements_on_order(details: dict[str, Any]) -> list[Statement]:
    criterion = details["OrderChosenBy"]
    if criterion not in ORDER_CRITERIA:
        return []
    how = f"{criterion.upper()}, corrected for the noise's smoothness [after @li2007]"
    if criterion == "sorte":
        how = "SORTE [@he2010; @cong2014]"
    elif "OrderReproducibility" in details and criterion == "auto":
        how = "how many stable components both halves of the data reproduced [after @groppe2009]"
    elif criterion == "auto":
        how = "KIC, corrected for the noise's smoothness [after @li2007] and its autocorrelation"
    return [statement(Topic.ORDER, f"The order was chosen by {how}.")]


class OrderInputs(InputSpec):
    n_components = traits.Union(
        traits.Enum(*ORDER_CRITERIA),
        traits.Range(low=1),
        usedefault=True,
        desc="the order, or auto, sorte, mdl, aic or kic; for a sweep, the highest order",
    )


class _ReductionInputs(OrderInputs):
    pca = File(exists=True, desc="from SORTE on the same subjects, so that PCA is not repeated")


class GroupInputs(_ReductionInputs):
    prepared = traits.List(File(exists=True), mandatory=True, desc="from PrepareRuns, per subject")
    mask = File(exists=True, mandatory=True, desc="from CommonMask")
    subject_components = traits.Union(
        None, traits.Int, usedefault=True, desc="dimensions kept per subject; None: from the order"
    )
    orders = traits.List(traits.Int, usedefault=True, desc="for a sweep, all of its orders")


@dataclass(frozen=True)
class Group:
    """Subjects that are cut to the size at which they are combined."""

    members: list[SubjectPCA]
    mask: Mask
    order: int
    details: dict[str, Any]
    lower_orders: tuple[int, ...] = ()
    """Of a sweep, which take the first of the ``order`` dimensions."""

    @property
    def has_few_columns(self) -> bool:
        """See `natica.methods.reduce.few_columns`."""
        n_columns, n_kept = self.mask.n_voxels, self.members[0].n_kept
        if self.mask.grid.has_few_regions:
            return are_few_regions(n_columns, n_kept)
        independent = np.mean([one.estimates.independent_voxels for one in self.members])
        return are_few(n_columns, float(independent), n_kept)

    @property
    def must_overlap(self) -> bool:
        return must_overlap(self.mask.n_voxels, self.members[0].dewhitening.shape[1])

    @property
    def dewhitenings(self) -> list[Array]:
        return [member.dewhitening for member in self.members]

    def whitened(self) -> Iterator[Array]:
        return (member.whitened(self.mask) for member in counted(self.members, "subjects"))


def load_group(inputs: GroupInputs, prepared: list[str], mask_file: str) -> Group:
    mask = store.load(mask_file, Mask)
    members = _members(inputs, prepared, mask)
    choice = choose_order([one.estimates for one in members], inputs.n_components, mask.n_voxels)
    details, rank = choice.details, choice.estimates.rank
    n_kept = inputs.subject_components or subject_dimensions(choice.order)
    if inputs.subject_components and n_kept > rank:
        details["Notices"].append(f"--subject-components is cut to the rank, {rank}.")
    details["SubjectComponents"] = n_kept = min(n_kept, rank)
    members = [member.keeping(n_kept) for member in members]
    return Group(members, mask, choice.order, details, tuple(inputs.orders))


def kept_dimensions(subject_components: int | None, size: Size) -> int:
    """How many `load_group` is likely to keep of each subject."""
    return min(subject_components or subject_dimensions(size.order), size.rank)


def _members(inputs: _ReductionInputs, prepared: list[str], mask: Mask) -> list[SubjectPCA]:
    if not isdefined(inputs.pca):
        return subject_pcas(prepared, mask, inputs.num_threads, auto=inputs.n_components == "auto")
    members = store.load(inputs.pca, list)
    if [(one.path, one.n_voxels) for one in members] != [(p, mask.n_voxels) for p in prepared]:
        cause = "it was made from other subjects or with another mask"
        raise InputError(inputs.pca, cause, "Give SORTE the same prepared and mask as this step.")
    return members


class _PCAInputs(_ReductionInputs):
    prepared = File(exists=True, mandatory=True, desc="from PrepareRuns")


class ReducePCA(Interface):
    """One subject's order and whitened principal components."""

    input_spec = _PCAInputs
    output_spec = ReducedSpec
    uses = "n_components"

    def cost(self, size: Size) -> Cost:
        values = (size.rank + 2 * size.order) * size.n_voxels + 20 * min(
            size.rank, size.n_voxels
        ) ** 2
        return Cost(values, seconds=size.rank * size.n_voxels * (100 + size.order) / 1e10)

    def _run(self) -> dict[str, Any]:
        mask = store.load(self.inputs.prepared, store.Prepared).mask
        (member,) = _members(self.inputs, [self.inputs.prepared], mask)
        reduced = reduce_subject(member, mask, self.inputs.n_components)
        self._statements += statements_on_order(reduced.details)
        text = "Each subject's data were reduced to {n} dimensions by PCA."
        self._say(Topic.REDUCTION, text, n=len(reduced.reduction.whitened))
        return {"reduced": self._save(reduced, "reduced")}
