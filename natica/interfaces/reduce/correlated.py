"""Reducing a group to what its subjects share in time."""

from dataclasses import replace
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natica.interfaces import store
from natica.interfaces.cost import Size
from natica.interfaces.reduce.concatenate import BackProjection, Concatenation
from natica.interfaces.reduce.pca import GroupInputs, voxels_of
from natica.methods.arrays import Array, cross_product
from natica.methods.decomposition import Reduction
from natica.methods.infer.shared_time import SharedTime
from natica.methods.reduce.correlated import correlated_components, input_dimensions
from natica.methods.reduce.few_columns import plain_pca
from natica.methods.reduce.group_pca import buffer_rows
from natica.methods.temporal_basis import TemporalBasis
from natica.outputs.statements import Topic


class _Inputs(GroupInputs):
    shared_time = traits.Instance(SharedTime, mandatory=True, desc="from the plan's sharing")


class CorrelatedComponents(Concatenation):
    """In place of ConcatenateInTime: the maps of the time courses that subjects share most.

    A lower order is not part of a higher one, so each order of a sweep needs a step of its own.
    """

    input_spec = _Inputs
    uses = "n_components subject_components reduction"

    def _rows(self, size: Size, kept: int) -> int:
        wanted = input_dimensions(size.order)
        return min(size.n_subjects * max(kept, wanted), buffer_rows(wanted, max(kept, wanted)))

    def _run(self) -> dict[str, Any]:
        group, time = self._group(), self.inputs.shared_time
        mask, members, wanted = group.mask, group.members, input_dimensions(group.order)
        if not self.inputs.subject_components:
            members = [one.keeping(max(one.n_kept, wanted)) for one in members]
        group = replace(group, members=members)
        wanted = min(wanted, mask.n_voxels - 1, sum(one.n_kept for one in members))
        principal = plain_pca(group.whitened, group.dewhitenings, wanted)
        projected = [cross_product(voxels_of(m.path, mask), principal.whitened) for m in members]
        gains = [1 / np.linalg.norm(own) for own in projected]

        def series(number: int) -> Array:
            return members[number].basis.expand(gains[number] * projected[number])

        placed = (time.lay_out(n, series(n), one.basis) for n, one in enumerate(members))
        fold_of_point, trainings = time.folds()
        found = correlated_components(placed, trainings, group.order)
        gram = maps = np.zeros(())
        for one, own, gain in zip(members, projected, gains, strict=True):
            courses = gain * own @ found.filters
            gram = gram + courses.T @ courses
            maps = maps + (gain * courses.T).astype(np.float32) @ voxels_of(one.path, mask)
        maps = np.linalg.solve(gram, maps - maps.mean(axis=1, keepdims=True))
        root = np.linalg.cholesky(cross_product(maps, maps) / mask.n_voxels)
        back_projections, courses_of_all = [], []
        for number, (one, gain) in enumerate(zip(members, gains, strict=True)):
            own, folds = series(number) / gain, _folds(time, fold_of_point, number, one.basis)
            courses_of_all.append(own @ found.filters @ root)
            held_out = found.held_out_courses(own, folds) @ root
            back_projections.append(BackProjection(one, None, None, courses_of_all[-1], held_out))
        reduction = Reduction(
            np.linalg.solve(root, maps).astype(np.float32),
            np.concatenate(courses_of_all),
            sum(one.total_variance for one in members),
        )
        text = (
            "The subjects were joined in time and reduced to {m} dimensions by PCA, and then to "
            "the {n} correlated components that they shared most [@dmochowski2012; @parra2019]."
        )
        self._say(Topic.REDUCTION, text, m=wanted, n=group.order)
        details = {"Reduction": "shared", "Concatenation": "temporal"} | group.details
        details["SubjectComponents"] = members[0].n_kept
        basis = TemporalBasis.joined([one.basis for one in members])
        tables = {"spectrum": {"eigenvalue": principal.eigenvalues}}
        return self._finish(
            store.Reduced(reduction, mask, basis, details, tables), back_projections
        )


def _folds(time: SharedTime, fold_of_point: Array, subject: int, basis: TemporalBasis) -> Array:
    """Each kept volume has the fold of the nearest shared time."""
    points, places = time.places(subject, basis)
    if not len(points):
        return np.zeros(basis.n_volumes, int)
    order = np.argsort(places)
    nearest = np.interp(np.arange(basis.n_volumes), places[order], np.arange(len(order)))
    return fold_of_point[points[order[np.rint(nearest).astype(int)]]]
