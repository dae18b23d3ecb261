"""Reading an output folder back."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from natica._util.tsv import read_tsv
from natica.errors import InputError
from natica.outputs.naming import GROUP, OUTPUT_NAME, with_order
from natica.outputs.record import DONE, FAILED, SETTINGS, UNFINISHED, Record
from natica.outputs.statements import Statement
from natica.settings import Settings
from natica.settings.toml import load_settings

if TYPE_CHECKING:
    import pandas as pd

    from natica.methods.arrays import Array

_TEXT_COLUMNS = (
    "artefact_reason", "contrast", "covariate", "feature", "label", "compared", "name", "members",
    "network", "peak_region", "region", "regions", "template", "event", "rival", "rests_on",
    "participant_id", "run", "words", "events", "stimulus", "file", "flag", "measure", "region_a",
    "region_b",
)  # fmt: skip


@dataclass(frozen=True)
class Outputs:
    """The files of one subject, or of the group.

    Its methods find a file by the two last parts of its name: for ``*_desc-ica_metrics.tsv``,
    ``desc`` is ``"ica"`` and ``suffix`` is ``"metrics"``.
    """

    name: str
    paths: dict[tuple[str, str], Path]
    version: str = ""
    """Of the natica that wrote them."""
    statements: list[Statement] | None = None
    """What their steps said for the methods text; None before format 3."""

    def has(self, desc: str, suffix: str) -> bool:
        """Whether this file was written."""
        return (desc, suffix) in self.paths

    def path(self, desc: str, suffix: str) -> Path:
        """The file's path. Raises `KeyError`, with a list of the files, if there is none."""
        if not self.has(desc, suffix):
            known = ", ".join(f"{d}_{s}" for d, s in sorted(self.paths))
            raise KeyError(f"{self.name} has no desc-{desc}_{suffix}; it has {known}")
        return self.paths[desc, suffix]

    def table(self, desc: str, suffix: str) -> "pd.DataFrame":
        """A TSV file as a data frame. Names stay text, even a feature called ``1`` or ``NA``."""
        text = {"features": (), "timeseries": ("run", "stimulus")}.get(suffix, _TEXT_COLUMNS)
        return read_tsv(self.path(desc, suffix), text)

    def image(self, desc: str, suffix: str) -> Any:
        """Maps in the form of the input.

        That is a nibabel image for a volume or CIFTI, ``{"left": ..., "right": ...}`` for GIFTI,
        and a data frame with a row per region for a table.
        """
        from natica.geometry.reading import load_image

        return load_image(self.path(desc, suffix))

    def maps(self, desc: str, suffix: str) -> "Array":
        """Maps x the analysed voxels, vertices or regions, whatever the form of the files."""
        import numpy as np

        from natica.geometry.base import Mask
        from natica.geometry.reading import read_map, read_maps

        inside, grid = read_map(self.path("analysis", "mask"))
        return np.array([*map(Mask(inside > 0, grid).take, read_maps(self.path(desc, suffix))[0])])

    def sidecar(self, desc: str, suffix: str) -> dict[str, Any]:
        """A JSON file as a dictionary."""
        return json.loads(self.path(desc, suffix).read_bytes())

    def orders(self, desc: str = "ica") -> list[int | None]:
        """The orders that name this ``desc``'s files: ``[None]`` if there was only one."""
        numbers = {d.removeprefix(desc) for d, _ in self.paths if d.startswith(desc)}
        return [int(n) if n else None for n in sorted(numbers) if n.isdecimal() or not n]

    def ica(self, order: int | None = None) -> "Components":
        """The decomposition; in a sweep, the one at ``order``."""
        desc = with_order("ica", order)
        tested = self.has(desc, "correlations")
        return Components(
            components_img=self.image(desc, "components"),
            mixing=self.table(desc, "mixing"),
            metrics=self.table(desc, "metrics"),
            correlations=self.table(desc, "correlations") if tested else None,
            info=self.sidecar(desc, "decomposition"),
        )


@dataclass(frozen=True)
class Components:
    """One decomposition, as it was written."""

    components_img: Any
    """The z-scored maps, as `Outputs.image` gives them."""
    mixing: "pd.DataFrame"
    """The time courses: a row per kept volume, and a column per component."""
    metrics: "pd.DataFrame"
    """A row per component, with its stability, label and artefact flag."""
    correlations: "pd.DataFrame | None"
    """A row per component and feature; None without a stimulus."""
    info: dict[str, Any]
    """The method, the order and the notices."""


@dataclass(frozen=True)
class Results:
    """An output folder. It offers only what the latest run of each part has finished."""

    folder: Path
    settings: Settings
    """The options of the analysis."""
    subjects: dict[str, Outputs]
    """By label, without ``sub-``."""
    group: Outputs | None
    """None until the group level has finished."""
    problems: dict[str, str]
    """The subjects, or the group, that are left out, and why."""
    notices: tuple[str, ...]
    """The warnings about the inputs."""


def load(out: str | Path) -> Results:
    """Open the results of ``natica run``, from this release or an earlier one.

    Parameters
    ----------
    out
        The output folder.

    Returns
    -------
    Results
        ``subjects`` by label, and ``group``. Parts that failed or are out of date are left out,
        and named in ``problems``.

    Examples
    --------
    >>> from natica.simulation.examples import example_results
    >>> results = load(example_results())
    >>> results.subjects["01"].ica().mixing.shape
    (80, 3)
    """
    folder = Path(out).absolute()
    record = Record.read(folder)
    if not (folder / SETTINGS).is_file():
        raise InputError(folder / SETTINGS, "it is missing", "Run again with --overwrite.")
    finished = {s: _outputs(folder, record, s) for s in record.states if record.state(s) == DONE}
    problems = {
        scope: state["Message"] or state["State"]
        for scope, state in record.states.items()
        if scope not in finished
    }
    notices = [text for state in record.states.values() for text in state.get("Notices", [])]
    group = finished.pop(GROUP, None)
    if group and any(
        record.state(scope) in (UNFINISHED, FAILED) for scope in record.states[GROUP]["Members"]
    ):
        group, problems[GROUP] = None, "one of its subjects has been run again and did not finish."
    return Results(
        folder,
        load_settings(config=folder / SETTINGS),
        {scope.removeprefix("sub-"): outputs for scope, outputs in finished.items()},
        group,
        problems,
        tuple(dict.fromkeys(notices)),
    )


def _outputs(folder: Path, record: Record, scope: str) -> Outputs:
    paths: dict[tuple[str, str], Path] = {}
    for path in sorted(record.results(folder, scope)):
        if (found := OUTPUT_NAME.search(path.name)) and not path.name.startswith("."):
            paths.setdefault((found["desc"], found["suffix"]), path)  # the left hemisphere's
    state = record.states[scope]
    return Outputs(scope, paths, state.get("Version", ""), state.get("Methods"))
