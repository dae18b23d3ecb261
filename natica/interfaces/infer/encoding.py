"""The encoding model: all features together against components or voxels, on held-out time."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from natica._util.wording import count
from natica.inputs.model import Mask
from natica.inputs.stimulus.extractors import family_of
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.infer.cohort import clips_of
from natica.interfaces.reduce.pca import voxels_of
from natica.interfaces.specs import WrittenSpec
from natica.methods.arrays import Array, blocks, unit_length
from natica.methods.infer.encoding import Encoder, Scores, noise_ceiling, with_the_others
from natica.methods.infer.evidence import MOST_FEATURES, MOST_STANDING_OUT
from natica.methods.infer.isc import comparable_runs
from natica.methods.infer.ridge import DELAYS, FIXED_PENALTY
from natica.methods.temporal_basis import TemporalBasis
from natica.outputs.naming import Destination, component_names
from natica.outputs.statements import Statement, Topic, statement
from natica.outputs.writing import write_set
from natica.stimulus.weights import VECTORS, balancing_weights

_SPEED = 3e10  # multiplications per second
_WORK_OF_AVERAGING = 5_000_000  # multiplications for each series and draw, with some 20 features
_NO_CEILING = "There is no noise ceiling, which needs other subjects on the same timeline."
_MADE_TO_AGREE = "There is no noise ceiling: joining subjects in space makes them agree."
_APART = (
    "The encoding model has {fits} separate fits for {n} subjects: only those who met the same "
    "features at the same times share one."
)
_TOO_MANY = f"With over {MOST_FEATURES} features, the encoding model gives all the same penalty."


class _Inputs(InputSpec):
    features = InputMultiObject(
        File(exists=True), mandatory=True, desc="from AlignFeatures with no HRF, per subject"
    )
    destinations = traits.List(
        traits.Instance(Destination), mandatory=True, desc="where each subject's files go"
    )
    group = traits.Instance(Destination, desc="where the pooled files go; nowhere if not given")
    vectors = traits.List(traits.Str, usedefault=True, desc="the features that are word vectors")
    run_orders = traits.Any(
        None, usedefault=True, desc="per subject, its runs on one timeline; for the noise ceiling"
    )
    n_surrogates = traits.Int(999, usedefault=True, desc="each is fitted and scored afresh")
    seed = traits.Int(0, usedefault=True, desc="the random seed")
    version = traits.Enum(
        2, 1, usedefault=True, desc="1 fits each subject alone, with one penalty for all features"
    )


class _Encode(Interface):
    output_spec = WrittenSpec
    uses = "encoding n_permutations seed alpha"
    writes = "encoding"

    def _encoder(self, bases: list[TemporalBasis], **options: Any) -> Encoder:
        subjects = store.load_features(self.inputs.features)
        self._names = list(subjects[0].names)
        weighted = [family_of(name, set(self.inputs.vectors)) for name in self._names]
        families = ["words" if family == VECTORS else family for family in weighted]
        self._family_of = dict(zip(self._names, families, strict=True))
        self._families = list(dict.fromkeys(families))
        self._model = Encoder(
            [subject.series for subject in subjects],
            bases,
            np.array([self._families.index(family) for family in families]),
            balancing_weights(weighted),
            clips_of(subjects, bases),
            n_surrogates=self.inputs.n_surrogates,
            seed=self.inputs.seed,
            version=self.inputs.version,
            n_threads=self.inputs.num_threads,
            **options,
        )
        return self._model

    def _agreement(
        self, series: Callable[[int], Array], bases: list[TemporalBasis]
    ) -> Array | None:
        """Subjects x series: each one's r with the mean of the others."""
        if not (orders := self.inputs.run_orders):
            return None

        def subjects() -> Iterator[Array]:
            for subject, (basis, runs) in enumerate(zip(bases, orders, strict=True)):
                yield np.concatenate(comparable_runs(series(subject), basis, runs))

        return np.array(list(with_the_others(subjects)))

    def _by_destination(
        self, scores: tuple[list[Scores], Scores], agreement: Array | None, n_subjects: int
    ) -> Iterator[tuple[Destination, Scores, Array]]:
        """Each subject's scores and ceiling, then the group's."""
        each, pooled = scores
        r = np.full((len(each), len(pooled.r)), np.nan) if agreement is None else agreement
        ceilings = noise_ceiling(np.vstack([r, r.mean(axis=0)]), max(n_subjects, 2))
        yield from zip(self.inputs.destinations, each, ceilings, strict=False)
        if group := self._given("group"):
            yield group, pooled, ceilings[-1]

    def _summary(self, notices: list[str], unit: str = "component") -> dict[str, Any]:
        facts = {"NumberOfFeatures": len(self._names), "Families": self._families, "Delays": DELAYS}
        facts |= {"NumberOfSurrogates": self.inputs.n_surrogates, "Notices": notices}
        if self.inputs.version > 1:
            sizes = [len(subjects) for subjects in self._model.fitted_together]
            facts |= {"SubjectsPerFit": sizes, "SelectsFeatures": self._model.selects}
            apart = [_APART.format(n=sum(sizes), fits=len(sizes))] * (len(sizes) > 1)
            too_many = [_TOO_MANY] * (unit == "component" and not self._model.selects)
            facts["Notices"] = [*notices, *apart, *too_many]
        self._statements.append(statement_on_encoding(facts, unit))
        return facts

    def _columns(self, scores: Scores, ceiling: Array) -> dict[str, Array]:
        columns = {"r_held_out": scores.r, "p": scores.p, "p_fwe": scores.p_fwe, "ceiling": ceiling}
        columns |= {"r_chance": scores.r_chance, "delay": DELAYS[scores.profile.argmax(axis=0)]}
        shares = scores.parts / np.where(scores.r > 0, scores.parts.sum(axis=0), np.nan)
        return columns | {
            f"share_{name}": own for name, own in zip(self._families, shares, strict=True)
        }


def statement_on_encoding(summary: dict[str, Any], unit: str) -> Statement:
    """A summary without ``SubjectsPerFit`` is of version 1."""
    sizes, fitting = summary.get("SubjectsPerFit"), ""
    if unit != "component":
        penalty = ", with a fixed penalty,"
    elif sizes is None:
        penalty = ", with a penalty from nested cross-validation,"
    else:
        penalty = ""
        models = "Models with different penalties"
        if summary["SelectsFeatures"]:
            models = (
                "Models that differed in their penalty, in the shape of the response over the "
                f"delays, and in which features (at most {MOST_STANDING_OUT}) were penalised less,"
            )
        fitting = f"{models} were averaged by their evidence in the training time [@mackay1992]. "
    scored = "The model was scored on five held-out blocks of time"
    if sizes and max(sizes) > 1:
        whose = "all subjects" if len(sizes) == 1 else "the subjects who shared a stimulus"
        scored = (
            f"The model was fitted to the mean of {whose}, scored on five held-out blocks of each "
            "subject's time"
        )
    text = (
        f"Each {unit} was predicted by ridge regression{penalty} from {{n}} at delays of "
        f"{{delays}} s [after @huth2016]. {fitting}{scored}, and tested against {{draws}} "
        "phase-scrambled responses by the maximum statistic."
    )
    values = {
        "n": count(summary["NumberOfFeatures"], "feature"),
        "draws": summary["NumberOfSurrogates"],
    }
    return statement(Topic.FURTHER, text, delays=list(summary["Delays"]), **values)


class _ComponentInputs(_Inputs):
    decomposed = InputMultiObject(
        File(exists=True), mandatory=True, desc="per subject, with the same components in all"
    )
    total = File(
        exists=True, requires=["prepared"], desc="from SumSubjects, for one's own components"
    )
    prepared = File(exists=True, desc="that subject's, from PrepareRuns")


class EncodeComponents(_Encode):
    """Predict each component's time course from all features, by ridge regression over delays."""

    input_spec = _ComponentInputs

    def cost(self, size: Size) -> Cost:
        work, held = size.n_subjects * 30 * size.rank**2, 60 * size.rank**2
        if self.inputs.version > 1:
            work = size.n_subjects * 4 * size.rank**2 + _WORK_OF_AVERAGING
            held += size.n_subjects * 15 * size.rank**2
        work *= size.order * self.inputs.n_surrogates
        n_threads = size.subjects_at_once  # subjects who are fitted alone run side by side
        return Cost(4e7 * n_threads + held + 3 * size.n_values, 1 + work / _SPEED, n_threads)

    def _run(self) -> dict[str, Any]:
        subjects = [store.load_without_maps(path) for path in self.inputs.decomposed]
        courses = [subject.decomposition.time_courses for subject in subjects]
        bases = [subject.basis for subject in subjects]
        names = component_names(courses[0].shape[1])
        scores = self._encoder(bases).score(lambda s, some: courses[s][:, some], len(names))
        n_subjects, agreement, notices = len(subjects), None, [_NO_CEILING]
        if subjects[0].decomposition.details.get("Concatenation") == "spatial":
            notices = [_MADE_TO_AGREE]
        elif self._given("total"):
            n_subjects, agreement = self._with_projected_others()
        else:
            agreement = self._agreement(courses.__getitem__, bases)
        files = []
        for destination, own, ceiling in self._by_destination(scores, agreement, n_subjects):
            rows = pd.MultiIndex.from_product(
                [names, self._names, DELAYS], names=["component", "feature", "delay"]
            )
            weights = pd.Series(own.response.transpose(2, 0, 1).ravel(), rows, name="weight")
            response = weights.reset_index()
            contents = {
                "scores": pd.DataFrame({"component": names} | self._columns(own, ceiling)),
                "response": response.assign(family=response["feature"].map(self._family_of)),
                "summary": self._summary(notices if agreement is None else []),
            }
            files += write_set(destination, "encoding", contents)
        return {"out_files": files}

    def _with_projected_others(self) -> tuple[int, Array]:
        """No one else has this subject's components, so its maps are fitted to their mean data."""
        inputs = self.inputs
        total, own = (
            store.load(inputs.total, Total),
            store.load(inputs.decomposed[0], store.Decomposed),
        )
        (runs,) = inputs.run_orders
        maps = np.asarray(own.decomposition.maps)[:, total.mask.inside[own.mask.inside]]
        others = total.series - _comparable_voxels(inputs.prepared, total.mask, runs)
        others -= others.mean(axis=1, keepdims=True)
        theirs = others @ np.linalg.pinv(maps - maps.mean(axis=1, keepdims=True))
        courses = comparable_runs(own.decomposition.time_courses, own.basis, runs)
        r = (unit_length(np.concatenate(courses)) * unit_length(theirs)).sum(axis=0)
        return total.n_subjects, r[None]


@dataclass(frozen=True)
class Total:
    """The sum of all subjects' data on one timeline."""

    series: Array
    mask: Mask
    n_subjects: int


class _SumInputs(InputSpec):
    prepared = traits.List(File(exists=True), mandatory=True, desc="from PrepareRuns, per subject")
    mask = File(exists=True, mandatory=True, desc="from CommonMask")
    run_orders = traits.Any(mandatory=True, desc="per subject, its runs on one timeline")


class _SumOutputs(TraitedSpec):
    total = File(exists=True, desc="for EncodeComponents")


class SumSubjects(Interface):
    """Add up the subjects' data, from which each one's noise ceiling then follows."""

    input_spec = _SumInputs
    output_spec = _SumOutputs

    def cost(self, size: Size) -> Cost:
        return Cost(10 * size.n_values, seconds=size.n_subjects * size.n_values / 2e7)

    def _run(self) -> dict[str, Any]:
        mask = store.load(self.inputs.mask, Mask)
        pairs = list(zip(self.inputs.prepared, self.inputs.run_orders, strict=True))
        series = sum(_comparable_voxels(path, mask, runs) for path, runs in pairs)
        return {"total": self._save(Total(np.asarray(series), mask, len(pairs)), "total")}


def _comparable_voxels(path: str, mask: Mask, runs: Sequence[int]) -> Array:
    basis, voxels = store.load(path, store.Prepared).basis, voxels_of(path, mask)
    series = basis.expand(voxels / np.sqrt(np.mean(np.square(voxels)))).astype(np.float32)
    return np.concatenate(comparable_runs(series, basis, runs))


class _VoxelInputs(_Inputs):
    alpha = traits.Float(0.05, usedefault=True, desc="the level of the thresholded map")
    prepared = InputMultiObject(
        File(exists=True), mandatory=True, desc="from PrepareRuns, per subject"
    )
    mask = File(exists=True, desc="from CommonMask; by default the first subject's")


class EncodeVoxels(_Encode):
    """Predict each voxel, vertex or region from all features, with one penalty for all."""

    input_spec = _VoxelInputs

    def cost(self, size: Size) -> Cost:
        work = size.n_subjects * 4 * size.rank**2 * size.n_voxels * self.inputs.n_surrogates
        held = size.n_subjects * (10 * size.rank**2 + 30 * size.n_voxels)
        return Cost(1.5e8 + held, seconds=1 + work / _SPEED)

    def _run(self) -> dict[str, Any]:
        paths, common = self.inputs.prepared, self._given("mask")
        mask = store.load(common, Mask) if common else store.load(paths[0], store.Prepared).mask
        bases = [deepcopy(store.load(path, store.Prepared).basis) for path in paths]

        def series(subject: int, some: slice) -> Array:
            chosen = np.zeros(mask.n_voxels, bool)
            chosen[some] = True
            part = Mask(mask.fill(chosen), mask.grid)
            return bases[subject].expand(voxels_of(paths[subject], part))

        encoder = self._encoder(bases, penalties=FIXED_PENALTY, each_feature=False)
        scores, agreement = encoder.score(series, mask.n_voxels), None
        if self.inputs.run_orders:
            parts = [
                self._agreement(partial(series, some=some), bases)
                for some in blocks(mask.n_voxels, 20_000)
            ]
            agreement = np.hstack([part for part in parts if part is not None])
        files = []
        for destination, own, ceiling in self._by_destination(scores, agreement, len(paths)):
            columns = self._columns(own, ceiling)
            if agreement is None:
                del columns["ceiling"]
            summary = self._summary([_NO_CEILING] if agreement is None else [], mask.grid.units[0])
            summary |= {
                "Maps": list(columns),
                "HighestR": own.r.max(),
                "LowestPFWE": own.p_fwe.min(),
            }
            summary["SignificantVoxels"] = (own.p_fwe < self.inputs.alpha).sum()
            contents = {"statmap": np.nan_to_num(np.array([*columns.values()], np.float32))}
            files += write_set(
                destination, "encoding", contents | {"summary": summary}, mask, [*columns]
            )
            significant = {"statmap": own.r * (own.p_fwe < self.inputs.alpha)}
            files += write_set(destination, "encodingFWE", significant, mask)
            names = [f"{delay:g} s" for delay in DELAYS]
            files += write_set(destination, "encodingDELAYS", {"statmap": own.profile}, mask, names)
        return {"out_files": files}
