"""Joining subjects for group ICA, and the way back to each of them."""

from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from natica._util.progress import counted
from natica.inputs.model import Mask
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.reduce.cca import MCCA, shared_by_group
from natica.interfaces.reduce.pca import (
    Group,
    GroupInputs,
    SubjectPCA,
    kept_dimensions,
    load_group,
    statements_on_order,
    voxels_of,
)
from natica.interfaces.specs import DecomposedSpec, ReducedSpec
from natica.methods.arrays import Array, zscore
from natica.methods.decomposition import Decomposition, Reduction, excess_kurtosis
from natica.methods.pca import eigenpairs
from natica.methods.reduce.few_columns import keeps_variance, plain_pca
from natica.methods.reduce.group_pca import (
    GroupBasis,
    SubjectShare,
    buffer_rows,
    dual_regression,
    gica3,
    group_pca,
    regress_on_maps,
)
from natica.methods.temporal_basis import TemporalBasis
from natica.outputs.statements import Topic

_WAYS = {
    "gica3": "GICA3 [@erhardt2011]",
    "dual-regression": "dual regression [@nickerson2017]",
    "filter": "the group's spatial filters, and regression on the time courses that these gave",
}
_OWN_PART = "their own part of each map"


@dataclass(frozen=True)
class BackProjection:
    """How one subject entered the group."""

    member: SubjectPCA
    projector: Array | None = None
    """Joined in time: group dimensions x the subject's dimensions. None if it was not whitened."""
    columns: slice | None = None
    """Joined in space: where the subject lies among the group's voxels."""
    courses: Array | None = None
    """Correlated components: time x group dimensions."""
    held_out: Array | None = None
    """The same, from fits to other time."""


class _Outputs(ReducedSpec):
    back_projections = traits.List(
        File(exists=True), desc="one for each subject, for BackReconstruct"
    )
    routes = traits.List(File(exists=True), desc="the earlier name of back_projections")


class Concatenation(Interface):
    output_spec = _Outputs

    def cost(self, size: Size) -> Cost:
        kept = kept_dimensions(self.inputs.subject_components, size)
        rows = self._rows(size, kept)
        return Cost(
            values=(rows + 3 * size.order + 2 * size.rank) * size.n_voxels + 4 * rows**2,
            seconds=size.n_subjects * (1 + rows * kept * size.n_voxels / 1e10),
        )

    def _rows(self, size: Size, kept: int) -> int:
        """How many maps are in memory at once."""
        return size.n_subjects * size.order

    def _group(self) -> Group:
        return load_group(self.inputs, self.inputs.prepared, self.inputs.mask)

    def _finish(
        self, reduced: store.Reduced, back_projections: list[BackProjection]
    ) -> dict[str, Any]:
        self._statements += statements_on_order(reduced.details)
        files = [self._save(one, f"subject_{n:04d}") for n, one in enumerate(back_projections)]
        outputs = {"reduced": self._save(reduced, "reduced"), "back_projections": files}
        return outputs | {"routes": files}


class _TemporalInputs(GroupInputs):
    mcca = traits.Bool(False, usedefault=True, desc="MCCA between the two stages of PCA")
    mcca_components = traits.Union(
        None, traits.Int, usedefault=True, desc="dimensions kept after it; None: three quarters"
    )
    shared = File(exists=True, desc="from MCCA with for_group_ica, in place of mcca")


class ConcatenateInTime(Concatenation):
    """PCA of each subject, MCCA if asked for, and PCA of all together (thesis 2.4.5, PIII).

    Subjects are whitened first, so each counts alike, and GICA3 gets their time courses right.
    Where regions or voxels are too few for that, their data are joined as they are.
    """

    input_spec = _TemporalInputs
    uses = "n_components subject_components"

    def cost(self, size: Size) -> Cost:
        own = super().cost(size)
        if not self.inputs.mcca:
            return own
        first = MCCA(subject_components=self.inputs.subject_components).cost(size)
        return Cost(max(own.values, first.values), own.seconds + first.seconds)

    def _rows(self, size: Size, kept: int) -> int:
        everyone = size.n_subjects * kept
        return min(everyone, buffer_rows(size.order, kept))

    def _group(self) -> Group:
        if shared := self._given("shared"):
            return store.load(shared, Group)
        group = super()._group()
        return shared_by_group(group, self.inputs.mcca_components) if self.inputs.mcca else group

    def _run(self) -> dict[str, Any]:
        group = self._group()
        members, mask = group.members, group.mask
        details = {"Reduction": "pca", "Concatenation": "temporal"} | group.details
        joined = _group_basis(group)
        details["SubjectsWhitened"] = bool(joined.projectors)
        details["GroupPCA"] = "exact" if joined.exact else "incremental"
        dewhitening = np.concatenate(
            [one.dewhitening @ part for one, part in zip(members, joined.loadings, strict=True)]
        )
        basis = TemporalBasis.joined([member.basis for member in members])
        total = sum(member.total_variance for member in members)
        reduction = Reduction(joined.whitened, dewhitening, total)
        tables = {"spectrum": {"eigenvalue": joined.eigenvalues}}
        if details["Reduction"] == "pca":
            text = "Each subject's data were reduced to {n} dimensions by PCA."
            self._say(Topic.SUBJECT_REDUCTION, text, n=members[0].n_kept)
        if len(members) > 1:
            state = "whitened" if joined.projectors else "scaled to equal variance"
            text = (
                f"The subjects were {state}, joined in time and reduced to {{n}} dimensions by PCA"
            )
            self._say(Topic.REDUCTION, f"{text} [@calhoun2001].", n=group.order)
        back_projections = [
            BackProjection(*pair) for pair in zip_longest(members, joined.projectors)
        ]
        return self._finish(
            store.Reduced(reduction, mask, basis, details, tables), back_projections
        )


def _group_basis(group: Group) -> GroupBasis:
    members, mask, order = group.members, group.mask, group.order
    if len(members) > 1:
        if not group.has_few_columns:
            return group_pca(group.whitened, order)
        plain = plain_pca(group.whitened, group.dewhitenings, order)
        if group.must_overlap:
            return plain
        basis, orders = group_pca(group.whitened, order), (*group.lower_orders, order)
        is_sound = keeps_variance(basis.loadings, plain.loadings, group.dewhitenings, orders)
        return basis if is_sound else plain
    # One whitened subject has equal eigenvalues, and a second PCA would only shuffle them.
    first = np.eye(members[0].n_kept)[:order]
    eigenvalues = members[0].principal.eigenvalues
    return GroupBasis(members[0].whitened(mask)[:order], [first], [first.T], eigenvalues, True)


class _SpatialInputs(GroupInputs):
    run_orders = traits.Any(mandatory=True, desc="per subject, its runs in the first one's order")


class ConcatenateInSpace(Concatenation):
    """One PCA over all subjects' voxels, side by side on one timeline (Cong et al. 2014)."""

    input_spec = _SpatialInputs
    uses = "n_components concat"

    def cost(self, size: Size) -> Cost:
        cause = (
            f"it holds about {size.order} maps of each of the {size.n_subjects} subjects in "
            "memory at once"
        )
        fix = (
            "Use --concat temporal, whose memory does not grow with the subjects. Or give a lower "
            "--n-components or a smaller --mask, or run it with more memory."
        )
        whitened = (size.n_subjects * size.order + 2 * size.rank) * size.n_voxels
        in_time = (6 * size.n_subjects * size.rank + 8 * size.n_volumes) * size.n_volumes
        advice = "--concat spatial", cause, fix
        return replace(super().cost(size), values=whitened + in_time, if_too_large=advice)

    def _run(self) -> dict[str, Any]:
        group = self._group()
        mask, order, details = group.mask, group.order, group.details
        members = [member.keeping(member.principal.rank) for member in group.members]
        courses = [
            np.concatenate(member.basis.split(member.dewhitening, runs))
            for member, runs in zip(members, self.inputs.run_orders, strict=True)
        ]
        covariance = sum((one @ one.T for one in courses), np.zeros(())) / len(courses)
        eigenvalues, vectors = eigenpairs(covariance)
        scales, n = np.sqrt(eigenvalues[:order]), mask.n_voxels
        back_projections = [
            BackProjection(one, columns=slice(i * n, (i + 1) * n)) for i, one in enumerate(members)
        ]
        whitened = np.empty((order, n * len(members)), np.float32)
        for back_projection, own in zip(
            counted(back_projections, "subjects"), courses, strict=True
        ):
            whitening = (vectors[:, :order] / scales).T @ own
            whitened[:, back_projection.columns] = whitening.astype(
                np.float32
            ) @ back_projection.member.whitened(mask)
        reduction = Reduction(whitened, vectors[:, :order] * scales, float(eigenvalues.sum()))
        details |= {"Reduction": "pca", "Concatenation": "spatial", "SubjectComponents": None}
        tables = {"spectrum": {"eigenvalue": eigenvalues}}
        text = "The subjects were joined in space [@cong2014] and reduced to {n} dimensions by PCA."
        self._say(Topic.REDUCTION, text, n=order)
        reduced = store.Reduced(reduction, mask, members[0].basis, details, tables)
        return self._finish(reduced, back_projections)


class _BackInputs(InputSpec):
    prepared = File(exists=True, mandatory=True, desc="the subject's")
    back_projection = File(exists=True, desc="the subject's")
    route = File(exists=True, xor=["back_projection"], desc="the earlier name of back_projection")
    reduced = File(exists=True, mandatory=True, desc="the group's")
    decomposed = File(exists=True, mandatory=True, desc="the group's")
    method = traits.Enum("gica3", "dual-regression", "filter", usedefault=True, desc="the way back")


class BackReconstruct(Interface):
    """One subject's maps and time courses, in the group's order and with the group's signs."""

    input_spec = _BackInputs
    output_spec = DecomposedSpec

    def options(self) -> list[str]:
        return [] if self.inputs.method == "filter" else ["back_reconstruction"]

    def cost(self, size: Size) -> Cost:
        values = (3 * size.rank + 4 * size.order) * size.n_voxels + size.order * size.map_length
        return Cost(values, seconds=size.rank * size.n_voxels / 1e7)

    def _run(self) -> dict[str, Any]:
        path = self._given(self._one_of("back_projection", "route"))
        back_projection = store.load(path, BackProjection)
        member = replace(back_projection.member, path=self.inputs.prepared)
        decomposed = store.load(self.inputs.decomposed, store.Decomposed)
        group, mask = decomposed.decomposition, decomposed.mask
        assert group.unmixing is not None and group.mixing is not None
        reduction = store.load(self.inputs.reduced, store.Reduced).reduction
        whitened = reduction.whitened[: group.unmixing.shape[1]]
        method = self.inputs.method
        if back_projection.courses is not None:
            method = "filter"
        elif back_projection.projector is None and back_projection.columns is None:
            method = "dual-regression"
        share = _share(replace(back_projection, member=member), whitened, mask, method)

        maps = group.unmixing.astype(np.float32) @ share.basis
        scales = maps.std(axis=1)
        time_courses = share.courses @ group.mixing.T * scales
        metrics = {
            "iq": group.metrics["iq"],
            "kurtosis": excess_kurtosis(maps),
            "variance_explained": (time_courses**2).sum(axis=0) / member.total_variance,
            "map_scale": scales,
        }
        unsteered = group.unsteered and replace(
            group.unsteered, time_courses=share.courses @ group.unsteered.mixing.T
        )
        details = {key: group.details[key] for key in ("Method", "Order", "OrderChosenBy", "Seed")}
        details["BackReconstruction"] = method
        way = _WAYS[method] if back_projection.columns is None or method != "gica3" else _OWN_PART
        self._say(Topic.SUBJECT_MAPS, f"Subjects' maps and time courses were recovered by {way}.")
        own = Decomposition(
            zscore(maps, axis=1), time_courses, metrics, unsteered=unsteered, details=details
        )
        if back_projection.held_out is not None:
            own = replace(own, held_out=back_projection.held_out @ group.mixing.T)
        return {"decomposed": self._save(store.Decomposed(own, mask, member.basis), "subject")}


def _share(
    back_projection: BackProjection, whitened: Array, mask: Mask, method: str
) -> SubjectShare:
    member = back_projection.member
    if method == "gica3" and back_projection.projector is not None:
        return gica3(
            member.whitened(mask), member.dewhitening, back_projection.projector[: len(whitened)]
        )
    data = voxels_of(member.path, mask)
    if back_projection.courses is not None:
        courses = member.basis.project(back_projection.courses)
        share = SubjectShare(np.linalg.pinv(courses).astype(np.float32) @ data, courses)
    elif method == "gica3":
        own = whitened[:, back_projection.columns]
        share = SubjectShare(own, regress_on_maps(data, own))
    else:
        share = dual_regression(data, mean_over_subjects(whitened, mask))
    return replace(share, courses=member.basis.expand(share.courses))


def mean_over_subjects(maps: Array, mask: Mask) -> Array:
    """Maps of subjects joined in space as one mean map each; any other maps as they are."""
    return np.asarray(maps).reshape(len(maps), -1, mask.n_voxels).mean(axis=1)
