"""Every option, declared once. The command line, TOML files and the reference page follow."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from natica.errors import InputError
from natica.settings.algorithms import ALGORITHMS
from natica.settings.declaration import Option, convert, declare, flag
from natica.settings.plugins import PLUGINS, as_options, as_pairs

ORDER_CRITERIA = ("auto", "sorte", "mdl", "aic", "kic")
FEATURE_METHODS = ("raw", "pca", "kpca-poly", "kpca-rbf")
HRF_MODELS = ("spm", "glover", "none")
_ICA = "a workflow that decomposes, without --templates"
_SHARED = "--workflow group-ica, roi-ica or voxelwise, or subjects who share a stimulus"
_BLIND = "and a blind --algorithm"
_VOXELWISE = "--workflow voxelwise"
_PAPERS_KURTOSIS, _NO_KURTOSIS_RULE = 5.0, -3.0


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of one analysis. Values are converted and checked when it is made.

    Parameters
    ----------
    **options
        Any option of ``natica run``, with underscores for hyphens. ``natica run --help-all`` and
        the Options page describe each one.

    Raises
    ------
    InputError
        If a value is not allowed, or two options conflict.

    Examples
    --------
    >>> settings = Settings(workflow="group-ica", n_components=[20, 10])
    >>> settings.n_components
    (10, 20)
    """

    workflow: str = declare(
        "single-subject", "analysis", "the kind of analysis",
        choices=("single-subject", "group-ica", "roi-ica", "voxelwise"))
    contrast: tuple[str, ...] = declare(
        (), "analysis", "compare features or kinds of event, as in 'vocal - nonvocal' or "
        "'face - (house + chair) / 2'", count="+", metavar="CONTRAST",
        needs="a blind --algorithm")
    group_by: str | None = declare(
        None, "analysis", "compare the two groups in this column of participants.tsv or the "
        "manifest", metavar="COLUMN", needs=_SHARED)
    covariates: tuple[str, ...] = declare(
        (), "analysis", "test these columns of participants.tsv or the manifest, each given the "
        "others; write site:category where numbers stand for categories", count="+",
        metavar="COLUMN", needs=f"{_SHARED}, {_BLIND}")
    paired: str | None = declare(
        None, "analysis", "compare two sessions or conditions within subjects: session, task, "
        "run, or a column of the manifest", metavar="COLUMN", needs=f"{_SHARED}, {_BLIND}")
    synchrony: float | None = declare(
        None, "analysis", "also follow inter-subject correlation over time, in windows of this "
        "length (45 if none is given), and test it against each feature", float, at_least=10,
        count="?", bare=45, metavar="SECONDS",
        needs=f"components or a table of regions, --concat temporal, {_BLIND}")
    templates: Path | None = declare(
        None, "analysis", "find each subject's own version of these maps, in place of a group "
        "decomposition: a 4D image, a label image, or an earlier *_components file", Path,
        needs="no --workflow; --roi alone keeps the analysis within a region")
    confirm: Path | None = declare(
        None, "analysis", "test the findings of this earlier analysis in new data, with their "
        "maps, lags and signs fixed", Path, metavar="EARLIER_OUT",
        needs="no --workflow; --roi alone keeps the analysis within a region")

    participant_label: tuple[str, ...] = declare(
        (), "input", "subjects to analyse, with or without 'sub-' (default: all)",
        count="+", metavar="LABEL", affects_results=False)
    task: str | None = declare(None, "input", "the task to analyse, where there are several")
    session_label: tuple[str, ...] = declare(
        (), "input", "sessions to analyse (default: all)", count="+", metavar="LABEL")
    space: str | None = declare(
        None, "input", "the space, where there are several, such as MNI152NLin2009cAsym:res-2")
    bids_filter_file: Path | None = declare(
        None, "input", "a JSON file of BIDS entities that the images must have", Path)
    raw_bids: Path | None = declare(
        None, "input", "the raw BIDS folder with the events and stimuli (default: the one that "
        "DATA links to or is in)", Path, metavar="DIR")

    mask: Path | None = declare(
        None, "voxels", "the analysis mask (default: each run's own, or one computed)", Path)
    roi: tuple[Path, ...] = declare(
        (), "voxels", "images whose union is the region of interest", Path, count="+")
    atlas: Path | None = declare(
        None, "voxels", "a label image (NIfTI, dlabel, label GIFTI or annot) that names cluster "
        "peaks, supplies --roi-labels, and says where a table's regions lie", Path)
    atlas_labels: Path | None = declare(
        None, "voxels", "the atlas's table of numbers and names (default: the one beside it)", Path)
    roi_labels: tuple[str, ...] = declare(
        (), "voxels", "atlas regions of interest, by number or name", count="+", metavar="REGION")
    mesh: tuple[Path, Path] | None = declare(
        None, "voxels", "the midthickness surfaces of CIFTI or GIFTI data (default: "
        "fsaverage5's or fsLR 32k's, where the data lie on one)", Path, count=2,
        metavar=("LEFT", "RIGHT"))

    features: Path | tuple[Path, ...] | None = declare(
        None, "stimulus", "tables of features or events, all tested together: a row per volume, or "
        "times at any rate (default: each run's events and _stim files)", Path, count="+",
        bare_if_one=True)
    stimulus: tuple[Path, ...] = declare(
        (), "stimulus", "the film or sound that was played, its transcript, or a table of its "
        "words: of each kind one file, or one for each run", Path, count="+")
    audio: tuple[Path, ...] = declare(
        (), "stimulus", "the sound that was played, or a film whose sound track alone counts: one "
        "file, or one for each run", Path, count="+")
    descriptor_version: int = declare(
        3, "stimulus", "the definitions of the descriptors; 2 also describes the bars around a "
        "film's picture, and 1 has earlier audio descriptors", int, at_least=1, at_most=3,
        metavar="N")
    feature_columns: tuple[str, ...] = declare(
        (), "stimulus", "keep only these features or descriptors", count="+", metavar="NAME")
    event_column: str | None = declare(
        None, "stimulus", "the column of the events that holds their kinds (default: trial_type)",
        metavar="COLUMN")
    merge_events: bool = declare(
        False, "stimulus", "treat all kinds of event as one feature", bool)
    feature_method: str | None = declare(
        None, "stimulus", "how descriptors become features (default: pca for a film or a "
        "sound, else raw)", choices=FEATURE_METHODS)
    feature_variance: float = declare(
        0.95, "stimulus", "the share of variance that generated features keep", float,
        above=0, at_most=1, metavar="SHARE")
    stimulus_onset: float = declare(
        0.0, "stimulus", "seconds from the first volume to the start of the stimulus", float,
        metavar="S")
    hrf: str = declare(
        "spm", "stimulus", "the haemodynamic response; none for features that are already "
        "aligned with the response", choices=HRF_MODELS)
    slice_time_ref: float = declare(
        0.5, "stimulus", "the moment, as a share of the TR, that a volume stands for where its "
        "sidecar has no StartTime", float, at_least=0, at_most=1, metavar="SHARE")
    hrf_stage: str = declare(
        "after", "stimulus", "apply the HRF before or after features are generated",
        choices=("before", "after"))
    guided_features: bool = declare(
        False, "stimulus", "also fit features to the components by regularised CCA, scored on "
        "held-out time", bool, needs=f"the single-subject workflow, {_BLIND}")
    encoding: bool = declare(
        False, "stimulus", "also predict each component or voxel from all features together, by "
        "ridge regression on delayed copies, scored on held-out time", bool,
        needs="a blind --algorithm")
    compare_features: Path | None = declare(
        None, "stimulus", "voxelwise: a second table of features whose maps are compared with "
        "the first", Path, needs=_VOXELWISE)
    compare_method: str | None = declare(
        None, "stimulus", "voxelwise: compare with the features that this method makes from "
        "the same descriptors", choices=FEATURE_METHODS, needs=_VOXELWISE)

    tr: float | None = declare(
        None, "preparation", "the repetition time (default: from the sidecar or header)", float,
        above=0, metavar="S")
    band: tuple[float, float] = declare(
        (0.008, 0.1), "preparation", "the pass band in Hz, cut to Nyquist", float, count=2,
        at_least=0, metavar=("LOW", "HIGH"))
    no_filter: bool = declare(False, "preparation", "do not band-pass", bool)
    crop: tuple[float, float] | None = declare(
        None, "preparation", "keep the volumes from START to END seconds of each run, both "
        "included", float, count=2, at_least=0, metavar=("START", "END"))
    dummy_scans: int | None = declare(
        None, "preparation", "volumes to drop from the start of each run (default: those that "
        "the confounds mark as not steady)", int, at_least=0)
    fd_threshold: float | None = declare(
        None, "preparation", "censor the volumes whose framewise displacement is above this",
        float, above=0, metavar="MM")
    find_blank_volumes: bool = declare(
        False, "preparation", "read every image beforehand, to censor the volumes that are all NaN "
        "or zero (default: only in small studies)", bool)
    confounds: tuple[str, ...] = declare(
        (), "preparation", "confounds to regress out: column names, patterns, or motion, "
        "motion24, wm_csf, all", count="+", metavar="NAME")
    no_detrend: bool = declare(
        False, "preparation", "do not remove each run's linear trend", bool)
    smooth: float | None = declare(
        None, "preparation", "smooth by a Gaussian of this width in mm", float, at_least=0,
        metavar="FWHM")
    no_scale: bool = declare(
        False, "preparation", "do not scale each voxel to unit noise variance", bool)

    n_components: tuple[int | str, ...] = declare(
        ("auto",), "reduction", "the model order: a number, auto, sorte, mdl, aic or kic; "
        "several numbers for a sweep. For roi-ica, auto is 10, 20 ... 100", count="+", metavar="N")
    reduction: str = declare(
        "pca", "reduction", "what to keep: most variance (pca); the maps that pairs of subjects "
        "(cca) or all subjects (mcca) share; or, for group ICA, the responses that they share in "
        "time (shared)", choices=("pca", "cca", "mcca", "shared"),
        needs=f"{_ICA}; for a group, mcca or shared, and --concat temporal")
    subject_components: int | None = declare(
        None, "reduction", "dimensions kept per subject before subjects are combined (default: "
        "from the order, within the rank)", int, at_least=1)
    mcca_components: int | None = declare(
        None, "reduction", "group-ica: dimensions kept per subject after MCCA (default: three "
        "quarters of --subject-components)", int, at_least=1)
    concat: str = declare(
        "temporal", "reduction", "how group ICA joins subjects", choices=("temporal", "spatial"),
        needs="--workflow group-ica, without --templates")
    back_reconstruction: str = declare(
        "gica3", "reduction", "how subjects' maps and time courses follow from the group's",
        choices=("gica3", "dual-regression"))

    algorithm: str = declare(
        "fastica", "decomposition", "the separation algorithm",
        choices=ALGORITHMS,
        needs=_ICA)
    stability: str = declare(
        "icasso", "decomposition", "how restarts are combined", choices=("icasso", "consistency"),
        needs=f"--algorithm fastica, in {_ICA}")
    n_restarts: int = declare(100, "decomposition", "random starts", int, at_least=1)
    keep_best: float | None = declare(
        None, "decomposition", "semi-blind: keep the restarts that fit the features best, as a "
        "count or a share below 1", float, above=0, metavar="N", needs="--algorithm semi-blind")
    nonlinearity: str | None = declare(
        None, "decomposition", "FastICA's nonlinearity (default: tanh; cube for consistency)",
        choices=("tanh", "cube", "gauss"))
    bootstrap: bool = declare(
        False, "decomposition", "resample the voxels for each restart", bool)
    max_iter: int | None = declare(
        None, "decomposition", "iterations allowed per restart (default: the algorithm's own)",
        int, at_least=1)
    domain: str = declare(
        "spatial", "decomposition", "infomax: make the maps or the time courses independent",
        choices=("spatial", "temporal"), needs="--algorithm infomax")
    restart_components: int | None = declare(
        None, "decomposition", "consistency: components per restart (default: half the order)",
        int, at_least=1)
    link_threshold: float = declare(
        0.85, "decomposition", "consistency: the correlation that links two estimates", float,
        above=0, at_most=1, metavar="R")
    path_length: int = declare(
        16, "decomposition", "consistency: the longest chain of links within a group", int,
        at_least=1)
    n_bands: int | None = declare(
        None, "decomposition", "spectral-em: frequency bands (default: from the run's length)",
        int, at_least=2)
    seed: int = declare(0, "decomposition", "the random seed", int, at_least=0)

    select_by: str = declare(
        "p_study", "selection", "p_study is corrected over all components, features, lags and "
        "orders, and pools a group; p_fwe (over components) and p (per test) follow the papers, "
        "with their kurtosis rule and majority of subjects", choices=("p_study", "p_fwe", "p"))
    alpha: float = declare(
        0.05, "selection", "the significance level of --select-by", float,
        above=0, at_most=1, metavar="P")
    lags: tuple[float, float] = declare(
        (-4.0, 4.0), "selection", "search for responses that come this many seconds after their "
        "features; 0 0 where the timing is known", float, count=2, at_least=-60, at_most=60,
        metavar=("LOW", "HIGH"))
    test_version: int = declare(
        2, "selection", "the tests' definitions; 1 does not prewhiten, gives neither credit nor "
        "evoked responses, and fits the encoding model to each subject alone", int, at_least=1,
        at_most=2, metavar="N")
    min_kurtosis: float | None = declare(
        None, "selection", "a selected map's excess kurtosis must exceed this; -3 turns the rule "
        "off (default: off; 5 for --select-by p_fwe or p, except in roi-ica)", float, metavar="K")
    min_similarity: float = declare(
        0.3, "selection", "the least spatial |r| between subjects' maps of one network", float,
        above=0, at_most=1, metavar="R")
    n_surrogates: int = declare(
        10_000, "selection", "phase-scrambled copies of each feature", int, at_least=100)
    n_permutations: int = declare(
        1000, "selection", "permutations for tests of maps and of covariates", int, at_least=100)

    plugin: str = declare(
        "MultiProc", "execution", "how to run the graph", choices=tuple(PLUGINS))
    plugin_args: tuple[str, ...] = declare(
        (), "execution", "Nipype's arguments for the plugin, such as 'qsub_args=-q short'",
        count="+", metavar="NAME=VALUE")
    nprocs: int | None = declare(
        None, "execution", "CPUs to use; on a cluster, the most for one job (default: all that "
        "this process may use)", int, at_least=1)
    mem: str | None = declare(
        None, "execution", "memory to use, such as 8G or 8000M; a bare number is GB (default: "
        "most of what this process may use)", metavar="SIZE")
    sbatch_args: str = declare(
        "", "execution", "passed to every sbatch call, such as '--partition=short'", metavar="ARGS")
    max_jobs: int = declare(
        50, "execution", "the most cluster jobs queued or running at once", int, at_least=1)
    work_dir: Path | None = declare(
        None, "execution", "the private cache (default: OUT-work, beside OUT)", Path, metavar="DIR")
    overwrite: bool = declare(
        False, "execution", "replace an analysis with other settings in OUT", bool)
    dry_run: bool = declare(
        False, "execution", "check every input, print the plan and draw the graph", bool)
    # fmt: on

    def __post_init__(self) -> None:
        if isinstance(self.plugin_args, dict):
            object.__setattr__(self, "plugin_args", as_pairs(self.plugin_args))
        for setting in fields(self):
            object.__setattr__(self, setting.name, convert(setting, getattr(self, setting.name)))
        same = as_options(self.plugin, self.plugin_args)
        for setting in fields(self):
            if setting.name in same and getattr(self, setting.name) == setting.default:
                object.__setattr__(self, setting.name, convert(setting, same[setting.name]))
        object.__setattr__(self, "n_components", _orders(self.n_components))
        if (self.has_given_maps or self.reduction == "shared") and self.has_own_components:
            object.__setattr__(self, "workflow", "group-ica")
        self._check_values()
        self._check_combinations()

    @property
    def feature_files(self) -> tuple[Path, ...]:
        """``features`` as a tuple, however many there are."""
        return (self.features,) if isinstance(self.features, Path) else self.features or ()

    @property
    def pass_band(self) -> tuple[float, float] | None:
        return None if self.no_filter else self.band

    @property
    def regressors(self) -> tuple[str, ...]:
        """The confounds, and the trend: the FFT filter turns every drift into the same sawtooth,
        so that a drifting feature would seem to be followed by any drifting component.
        """
        return self.confounds if self.no_detrend else (*self.confounds, "trend")

    @property
    def decomposes(self) -> bool:
        return self.workflow != "voxelwise"

    @property
    def has_own_components(self) -> bool:
        """Whether each subject has components of its own, as opposed to a share of the group's."""
        return self.workflow == "single-subject"

    @property
    def has_given_maps(self) -> bool:
        """Whether templates take the place of a decomposition."""
        return bool(self.templates or self.confirm)

    @property
    def shares_components(self) -> bool:
        return self.decomposes and not self.has_own_components

    @property
    def within_roi(self) -> bool:
        """Whether this is ROI-ICA, which sweeps the orders and correlates ranks."""
        return self.workflow == "roi-ica"

    @property
    def is_blind(self) -> bool:
        """Whether the components are found without regard to the features."""
        return self.algorithm != "semi-blind"

    @property
    def tests_coupling_whitened(self) -> bool:
        """Version 1 could not test covariates on contrasts, nor in the voxelwise workflow."""
        return self.test_version > 1 or bool(self.contrast) or not self.decomposes

    @property
    def decomposes_jointly(self) -> bool:
        """Whether a subject's components depend on the other subjects."""
        return self.shares_components or self.reduction != "pca"

    @property
    def kurtosis_floor(self) -> float:
        """Within an ROI a network fills much of the map, whose kurtosis is then low."""
        if self.within_roi and self.min_kurtosis is None:
            return _NO_KURTOSIS_RULE
        return kurtosis_floor(self.select_by, self.min_kurtosis)

    @property
    def orders(self) -> tuple[int, ...]:
        """The orders given as numbers, rising; empty where a criterion chooses."""
        return tuple(order for order in self.n_components if isinstance(order, int))

    @property
    def mem_gb(self) -> float | None:
        if self.mem is None:
            return None
        text = self.mem.strip().upper().removesuffix("B").removesuffix("I")
        scale = {"M": 1 / 1024, "G": 1.0, "T": 1024.0}.get(text[-1:])
        try:
            size = float(text[:-1]) * scale if scale else float(text)
        except ValueError:
            size = math.nan
        if not 0 < size < math.inf:
            raise InputError("--mem", f"{self.mem!r} is not a size", "Write it as 8G or 8000M.")
        return size

    def _check_values(self) -> None:
        for name in ("band", "crop", "lags"):
            span = getattr(self, name)
            if span and (span[0] > span[1] or (span[0] == span[1] and name != "lags")):
                raise InputError(
                    flag(name), f"{span[0]:g} is not below {span[1]:g}", "Give the lower one first."
                )
        _ = self.mem_gb
        keep = self.keep_best
        if keep is not None and keep >= 1 and (keep > self.n_restarts or keep != int(keep)):
            raise InputError(
                "--keep-best",
                f"{keep:g} is not a count of the {self.n_restarts} restarts",
                "Give a whole number up to --n-restarts, or a share below 1.",
            )

    def _check_combinations(self) -> None:
        """Options that exclude each other. Whether one has an effect follows from the graph."""
        rules: list[tuple[object, str, str, str]] = [
            (self.features and self.audio, "features", "it and --audio both give the stimulus",
             "Give one of them."),
            (self.stimulus and (self.features or self.audio), "stimulus", "--features and --audio "
             "give the stimulus too", "Give all files to --stimulus, or leave it out."),
            (self.confirm and self.templates, "confirm", "it and --templates both give the maps",
             "Give one of them."),
            (self.roi_labels and not self.atlas, "roi_labels", "there is no atlas to look them up "
             "in", "Add --atlas."),
            (self.atlas_labels and not self.atlas, "atlas_labels", "there is no atlas to label",
             "Add --atlas."),
            (self.within_roi and not (self.roi or self.roi_labels), "workflow",
             "roi-ica needs a region", "Add --roi, or --atlas with --roi-labels."),
            (self.compare_features and self.compare_method, "compare_features",
             "it and --compare-method both give the second set", "Give one of them."),
        ]  # fmt: skip
        for broken, name, cause, fix in rules:
            if broken:
                raise InputError(flag(name), cause, fix)


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in fields(Settings)}


def kurtosis_floor(select_by: str, given: float | None) -> float:
    """The excess kurtosis that a selected map must exceed."""
    if given is not None:
        return given
    return _NO_KURTOSIS_RULE if select_by == "p_study" else _PAPERS_KURTOSIS


def _orders(values: tuple[Any, ...]) -> tuple[int | str, ...]:
    if len(values) == 1 and values[0].lower() in ORDER_CRITERIA:
        return (values[0].lower(),)
    if not values or not all(value.isdecimal() and int(value) > 0 for value in values):
        raise InputError(
            "--n-components",
            f"{' '.join(values)!r} is not an order",
            f"Give whole numbers above 0, or one of {', '.join(ORDER_CRITERIA)}.",
        )
    return tuple(sorted({int(value) for value in values}))
