"""Whether the study can bear the analysis, and how large the work is; known before any of it."""

import math
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np

from natica.errors import InputError
from natica.inputs.atlas import read_roi
from natica.inputs.contrasts import contrast_weights
from natica.inputs.covariates import read_covariates, read_pairing
from natica.inputs.images import read_mask
from natica.inputs.matching import match_runs
from natica.inputs.model import Grid, Mask, Regions, Study, Subject
from natica.inputs.sharing import NONE_SHARED, Sharing, share_time
from natica.inputs.stimulus.features import align_features
from natica.inputs.templates import read_templates
from natica.inputs.temporal_basis import basis_values, rank_of
from natica.methods.arrays import Array
from natica.methods.infer.covariates import Covariates, Pairing
from natica.methods.infer.synchrony import FEWEST_WINDOWS
from natica.methods.reduce.order import require_regions, supported_order
from natica.settings import Settings
from natica.settings.declaration import flag
from natica.stimulus.guided import FEWEST_VOLUMES

_ROI_ORDERS = range(10, 101, 10)


@dataclass(frozen=True)
class Extent:
    """The size of one subject's data."""

    n_voxels: int
    """At most this many; a guess where the mask has yet to be computed."""
    n_volumes: int
    rank: int
    n_stored: int
    """The values in its images, masked or not."""
    n_basis: int = 0
    """The values of those of its runs' temporal bases that are held as matrices."""


@dataclass(frozen=True)
class Plan:
    extents: dict[str, Extent]
    """By subject."""
    orders: tuple[int, ...]
    """Empty where a criterion chooses."""
    run_orders: tuple[tuple[int, ...], ...] | None
    """Per subject, its runs in the first subject's order; None if there is no such timeline."""
    joins_subjects: bool
    """Whether the steps that take all subjects together are run."""
    notices: tuple[str, ...]
    covariates: Covariates | None = None
    pairing: Pairing | None = None
    features: tuple[str, ...] = ()
    """Of all subjects, where contrasts need them and none has to be generated."""
    sharing: Sharing | None = None
    """The time that subjects share, if there is any."""
    paired_sharing: tuple[Sharing, ...] = ()
    """The same within each condition of ``pairing``, if both have some."""

    @property
    def sweep(self) -> tuple[int | None, ...]:
        """The orders that name the outputs: None alone where there is only one."""
        return self.orders if len(self.orders) > 1 else (None,)

    def likely_order(self, order: int | None, extent: Extent) -> int:
        """For estimates of time and memory."""
        return order or max(self.orders, default=min(extent.rank, 100))


def region_of_interest(settings: Settings) -> Regions:
    """Without the atlas where that only names peaks, so that it does not redo the preparation."""
    if not settings.roi_labels:
        return Regions(settings.roi)
    return Regions(settings.roi, settings.atlas, settings.atlas_labels, settings.roi_labels)


def make_plan(study: Study, settings: Settings, level: str) -> Plan:
    """Check ``study`` against ``settings`` for the ``participant`` or ``group`` level."""
    notices: list[str] = []
    paired = settings.has_own_components and settings.reduction != "pca"
    joins = level == "group" or (paired and not settings.participant_label)
    if not joins and settings.decomposes_jointly:
        notices.append("The participant level only prepares the data here; group decomposes them.")
    if joins:
        _check_group(study, settings)
    _check_stimulus(study, settings)
    run_orders = _run_orders(study, settings) if joins else None
    sharing = _sharing(study, settings, notices) if joins else None
    voxels, widest = _voxels(study, settings, joins)
    extents = {
        subject.label: _extent(subject, settings, voxels[subject.label])
        for subject in study.subjects
    }
    orders: tuple[int, ...] = ()
    if settings.decomposes:
        orders = _orders(study, settings, extents, widest, notices)
    holds_out = settings.encoding or settings.guided_features
    if holds_out and min(e.n_volumes for e in extents.values()) < FEWEST_VOLUMES:
        option = "--encoding" if settings.encoding else "--guided-features"
        cause = f"held-out blocks need at least {FEWEST_VOLUMES} volumes in every subject"
        raise InputError(option, cause, "Leave it out, or keep more volumes.")
    covariates = pairing = None
    if joins and settings.covariates:
        is_fair = settings.tests_coupling_whitened
        covariates = read_covariates(study, settings.covariates, notices, is_fair)
    if joins and settings.paired:
        pairing = read_pairing(study, settings.paired, notices)
    _check_alpha(settings, [one for one in (covariates, pairing) if one])
    features = _check_contrasts(study, settings)
    conditions = _paired_sharing(study, settings, pairing) if pairing and sharing else ()
    designs = covariates, pairing, features, sharing, conditions
    return Plan(extents, orders, run_orders, joins, tuple(notices), *designs)


def _check_contrasts(study: Study, settings: Settings) -> tuple[str, ...]:
    if not settings.contrast or study.pieces:
        return ()
    options = {"merge_events": settings.merge_events, "columns": settings.feature_columns}
    each = (align_features(one.runs, hrf=settings.hrf, **options) for one in study.subjects)  # type: ignore[arg-type]
    names = tuple(dict.fromkeys(name for aligned in each for name in aligned.names))
    for text in settings.contrast:
        contrast_weights(text, names)
    return names


def _check_alpha(settings: Settings, designs: list[Covariates | Pairing]) -> None:
    """A test that cannot reach --alpha would find nothing, however strong the response."""
    alpha, is_voxelwise = settings.alpha, not settings.decomposes
    permutes = settings.group_by or settings.encoding or settings.covariates or settings.paired
    draws = (
        {} if is_voxelwise and not settings.synchrony else {"n_surrogates": settings.n_surrogates}
    )
    if permutes or is_voxelwise or settings.within_roi:
        draws["n_permutations"] = settings.n_permutations
    for name, n_draws in draws.items():
        if 1 / (n_draws + 1) >= alpha:
            cause = f"{n_draws:,} {name[2:]} cannot give a p below --alpha {alpha:g}"
            raise InputError(flag(name), cause, f"Ask for {math.ceil(10 / alpha)} or more.")
    for design in designs:
        if 2.0 ** (1 - len(design.subjects)) >= alpha:
            cause = f"a test over {len(design.subjects)} subjects cannot give a p below {alpha:g}"
            option = "--paired" if isinstance(design, Pairing) else "--covariates"
            raise InputError(option, cause, "Raise --alpha, or add subjects.")


def _check_group(study: Study, settings: Settings) -> None:
    first, *others = study.subjects
    needs_others = (
        settings.shares_components and not settings.within_roi
    ) or settings.reduction != "pca"
    if needs_others and not others and not settings.templates:
        method = settings.workflow if settings.reduction == "pca" else settings.reduction
        cause = f"{method} needs at least two subjects, and sub-{first.label} is the only one"
        raise InputError(first.scans[0].bold, cause, "Add subjects, or use the default workflow.")
    if settings.synchrony and not others:
        cause = f"it compares subjects, and sub-{first.label} is the only one"
        raise InputError("--synchrony", cause, "Add subjects, or leave it out.")
    for subject in others:
        if not subject.scans[0].grid.matches(first.scans[0].grid):
            raise InputError(
                subject.scans[0].bold,
                f"it lies on another grid than {first.scans[0].bold.name}, so the subjects cannot "
                f"be compared ({subject.scans[0].grid.difference(first.scans[0].grid)})",
                "Resample all subjects to one grid, or run only the participant level.",
            )
    spaces = {subject.entities.get("space") for subject in study.subjects}
    if others and spaces & {"T1w", "T2w", "anat", "func", "individual", "scanner", "fsnative"}:
        cause = "each subject is in a space of its own, so their voxels cannot be compared"
        raise InputError("--space", cause, "Choose a template, or run only the participant level.")


def _check_stimulus(study: Study, settings: Settings) -> None:
    lacking = next((subject for subject in study.subjects if not subject.has_stimulus), None)
    are_regions = study.subjects[0].scans[0].grid.has_few_regions
    has_isc = settings.concat != "spatial" if settings.decomposes else are_regions
    needs = {
        "semi-blind ICA": not settings.is_blind,
        "--guided-features": settings.guided_features,
        "--encoding": settings.encoding,
        "comparing groups": settings.group_by and not has_isc,
        "--paired": settings.paired and not has_isc,
        "--contrast": settings.contrast,
        "--covariates in voxelwise": settings.covariates and not (settings.decomposes or has_isc),
        "comparing features": settings.compare_features or settings.compare_method,
        "voxelwise with one subject": not settings.decomposes and len(study.subjects) < 2,
    }
    for method, wanted in needs.items():
        if wanted and lacking:
            cause = f"{method} needs a stimulus, and sub-{lacking.label} has none"
            raise InputError(lacking.scans[0].bold, cause, "Give --stimulus, --features or events.")


def _run_orders(study: Study, settings: Settings) -> tuple[tuple[int, ...], ...] | None:
    """Joining subjects in space needs them, and the encoding model's noise ceiling."""
    if settings.has_own_components or len(study.subjects) < 2:
        return None
    try:
        return match_runs(study, settings)
    except InputError:
        if settings.concat == "spatial":
            raise
        return None


def _sharing(study: Study, settings: Settings, notices: list[str]) -> Sharing | None:
    """Subjects who are joined in space are made to agree."""
    if len(study.subjects) < 2 or (settings.concat == "spatial" and settings.shares_components):
        return None
    lacks_features = not any(subject.has_stimulus for subject in study.subjects)
    compares = settings.covariates or settings.group_by or settings.paired
    if sharing := share_time(study, settings):
        notices += sharing.notices
        if compares and settings.has_own_components and not lacks_features:
            notices.append(
                "Subjects are compared in ISC and ISFC alone. --workflow group-ica also compares "
                "how they follow the features."
            )
        seconds = sum(one.step * len(one.points) for one in sharing.time.tracks)
        longest = max(one.step * len(one.points) for one in sharing.time.tracks)
        most = min(seconds / FEWEST_WINDOWS, longest / 2)
        if settings.synchrony and settings.synchrony > most:
            cause = f"the {seconds:.0f} s that subjects share are too few for windows of "
            fix = f"Give {math.floor(most)} or fewer seconds, or leave it out."
            raise InputError("--synchrony", f"{cause}{settings.synchrony:g} s", fix)
        return sharing
    needs = {
        "--reduction shared": settings.reduction == "shared",
        "--synchrony": settings.synchrony,
        "voxelwise without a stimulus": not settings.decomposes and lacks_features,
        "comparing subjects": compares and (lacks_features or settings.has_own_components),
    }
    for method in (method for method, wanted in needs.items() if wanted):
        cause = f"{method} needs time that subjects share, but {NONE_SHARED}"
        fix = "Check the runs' stimuli, tasks and lengths with --dry-run."
        raise InputError(study.subjects[1].scans[0].bold, cause, fix)
    notices.append(f"There is no inter-subject correlation: {NONE_SHARED}.")
    return None


def _paired_sharing(study: Study, settings: Settings, pairing: Pairing) -> tuple[Sharing, ...]:
    conditions = zip(*pairing.runs, strict=True)
    chosen = (dict(zip(pairing.subjects, runs, strict=True)) for runs in conditions)
    found = tuple(filter(None, (share_time(study, settings, runs) for runs in chosen)))
    return found if len(found) == 2 else ()


def _voxels(study: Study, settings: Settings, joined: bool) -> tuple[dict[str, int], Mask]:
    """Each subject's voxels, as far as the given masks and the ROI tell; and a mask that holds all
    voxels of the smallest decomposition.
    """

    @cache
    def roi_on(grid: Grid) -> Array | None:
        return read_roi(grid, **asdict(region_of_interest(settings)))

    counts, shared, masks = {}, np.ones((), bool), []
    for subject in study.subjects:
        grid = subject.scans[0].grid
        paths: set[Path] = {scan.mask for scan in subject.scans if scan.mask}
        parts = [read_mask(path, grid) for path in paths]
        parts += [] if (roi := roi_on(grid)) is None else [roi]
        if not parts:
            counts[subject.label] = int(grid.size * grid.brain_share)
            masks.append(Mask.everywhere(grid))
            continue
        inside = np.logical_and.reduce(parts)
        shared = shared & inside if joined else inside
        if not shared.any():
            whose = "its masks and the ROI" if not inside.any() else "all subjects' masks"
            cause = f"the analysis mask is empty: no voxel lies within {whose}"
            raise InputError(subject.scans[0].bold, cause, "Check that they are in one space.")
        counts[subject.label] = int(inside.sum())
        masks.append(Mask(shared if settings.decomposes_jointly else inside, grid))
        masks = [min(masks, key=lambda mask: mask.n_voxels)]
    return counts, min(masks, key=lambda mask: mask.n_voxels)


def _extent(subject: Subject, settings: Settings, n_voxels: int) -> Extent:
    scans = subject.scans
    n_basis = sum(basis_values(scan, settings) for scan in scans)
    rank = rank_of(scans, band=settings.pass_band, confounds=settings.regressors)
    stored = sum(scan.n_volumes * scan.grid.size for scan in scans)
    return Extent(n_voxels, sum(len(scan.kept) for scan in scans), rank, stored, n_basis)


def _count_templates(settings: Settings, mask: Mask, rank: int) -> int:
    assert settings.templates
    n_templates = len(read_templates(settings.templates, mask, most=rank).names)
    if n_templates > (kept := settings.subject_components or rank):
        cause = f"{kept} dimensions per subject cannot hold {n_templates} templates"
        raise InputError("--subject-components", cause, "Keep more, or leave it out.")
    return n_templates


def _orders(
    study: Study, settings: Settings, extents: dict[str, Extent], widest: Mask, notices: list[str]
) -> tuple[int, ...]:
    poorest = min(study.subjects, key=lambda subject: extents[subject.label].rank)
    rank = extents[poorest.label].rank
    n_voxels = min(widest.n_voxels, *(extent.n_voxels for extent in extents.values()))
    first = poorest.scans[0]
    if first.grid.has_few_regions:
        require_regions(widest.n_voxels, first.bold)
    if settings.templates:
        return (_count_templates(settings, widest, rank),)
    supported = supported_order(n_voxels, regions=first.grid.has_few_regions)
    per_subject = [settings.subject_components]
    if settings.reduction == "mcca" and settings.shares_components:
        per_subject.append(settings.mcca_components)
    kept = min((count for count in per_subject if count), default=rank)
    pooled = settings.shares_components
    most = kept * len(study.subjects) if pooled else rank if settings.reduction == "pca" else kept
    if settings.within_roi and settings.n_components == ("auto",):
        limit = min(rank, most, supported)
        orders = tuple(order for order in _ROI_ORDERS if order <= limit) or (limit,)
        if limit < _ROI_ORDERS[-1]:
            notices.append(
                f"The orders are cut to {orders[-1]}: the ROI's {first.grid.count(n_voxels)} "
                f"support {supported} components, and the data's rank is {rank}."
            )
        return orders
    wanted = max(settings.orders, default=0)
    if wanted > rank:
        raise InputError(
            poorest.scans[0].bold,
            f"order {wanted} is above the rank, {rank}, that the filter and the confounds leave",
            f"Give --n-components {rank} or fewer, or widen --band.",
        )
    if wanted >= widest.n_voxels:
        cause = f"order {wanted} is above the rank, {widest.n_voxels - 1}, of the "
        cause += f"{widest.grid.count(widest.n_voxels)} that are analysed"
        fix = f"Give {supported} or fewer, or a larger mask."
        raise InputError("--n-components", cause, fix)
    if wanted > most:
        cause = f"{kept} dimensions per subject cannot give order {wanted}"
        raise InputError("--subject-components", cause, "Keep more, or lower --n-components.")
    return settings.orders
