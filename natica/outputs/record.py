"""An output folder's record of the one analysis that it holds, and of how far that has come."""

import json
import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from natica._released import OUTPUTS_OF_FORMAT_2, VERSION_OF_FORMAT
from natica._version import __version__
from natica.errors import InputError
from natica.inputs.notices import listing
from natica.outputs.naming import (
    FIGURES,
    FORMAT_VERSION,
    GROUP,
    LOGS,
    MOMENTS,
    OUTPUT_NAME,
    STIMULUS,
)
from natica.outputs.writing import write_json, write_text
from natica.settings import Settings
from natica.settings.declaration import flag
from natica.settings.toml import differences, load_settings, to_toml

DONE, PREPARED, UNFINISHED = "done", "prepared", "unfinished"
FAILED, OUTDATED = "failed", "outdated"
RECORD, SETTINGS = Path(LOGS, "analysis.json"), Path(LOGS, "settings.toml")
REPORT, PREVIEW = "report.html", "inputs.html"
_DESCRIPTION = "dataset_description.json"
_LIBRARIES = (
    "nipype", "nibabel", "nilearn", "numpy", "scipy", "pandas", "numba", "scikit-learn",
    "python-picard",
)  # fmt: skip


@dataclass
class Record:
    """The content of logs/analysis.json."""

    data: str
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By scope (``sub-01`` or ``group``): ``State``, ``Message``, ``Notices``, the ``Version`` of
    natica, and the ``Methods`` that its steps stated."""
    outputs: tuple[str, ...] = OUTPUTS_OF_FORMAT_2
    """The ``desc`` names that the steps of all runs into this folder have declared."""

    @classmethod
    def read(cls, out: Path) -> "Record":
        path = out / RECORD
        try:
            content = json.loads(path.read_bytes())
            version, data, states = content["FormatVersion"], content["Data"], content["Scopes"]
        except FileNotFoundError as error:
            cause = f"it holds no natica analysis, as it has no {RECORD}"
            raise InputError(out, cause, "Give the OUT folder of a natica run.") from error
        except (OSError, ValueError, KeyError, TypeError) as error:
            fix = "Run the analysis again with --overwrite."
            raise InputError(path, "it is damaged or cannot be read", fix) from error
        if version > FORMAT_VERSION:
            cause = f"its format, {version}, is newer than this natica's, {FORMAT_VERSION}"
            raise InputError(path, cause, "Upgrade natica.")
        if version in VERSION_OF_FORMAT:
            states = {
                key: {"Version": VERSION_OF_FORMAT[version]} | one for key, one in states.items()
            }
        return cls(data, states, tuple(content.get("Outputs", cls.outputs)))

    def write(self, out: Path) -> None:
        content = {"FormatVersion": FORMAT_VERSION, "Data": self.data, "Outputs": self.outputs}
        write_json(out / RECORD, content | {"Scopes": dict(sorted(self.states.items()))})

    def results(self, out: Path, scope: str) -> list[Path]:
        """The result files of the group, or of the subjects that ``scope`` matches."""
        folders = [GROUP] if scope == GROUP else [f"{scope}/func", f"{scope}/ses-*/func"]
        paths = (path for folder in folders for path in out.glob(f"{folder}/*"))
        named = ((path, OUTPUT_NAME.search(path.name)) for path in paths)
        found = [path for path, name in named if name and name["declared"] in self.outputs]
        media = out.glob(f"{GROUP}/{MOMENTS}/*_moment-*s.*") if scope == GROUP else ()
        return [*found, *media]

    def state(self, scope: str) -> str | None:
        return self.states.get(scope, {}).get("State")

    def mark(self, scope: str, state: str, message: str | None = None, **more: Any) -> None:
        self.states[scope] = (
            self.states.get(scope, {}) | {"State": state, "Message": message} | more
        )


def conflict(out: Path, data: Path, settings: Settings) -> str | None:
    """Why ``out`` cannot take this analysis without --overwrite; None if it can."""
    if out.exists() and not out.is_dir():
        raise InputError(out, "it is a file", "Give a folder as OUT.")
    if out.resolve() == data.resolve() or _describes_another_dataset(out):
        raise InputError(out, "it holds another data set", "Give a new folder as OUT.")
    if not (out / RECORD).exists():
        unexplained = all_results(out) or (out / REPORT).exists()
        return "it holds results without a record of their settings" if unexplained else None
    try:
        record, before = Record.read(out), load_settings(config=out / SETTINGS)
    except InputError as error:
        return f"the record of its analysis cannot be used ({error.source}: {error.cause})"
    if record.data != str(data.resolve()):
        return f"it holds an analysis of {record.data}"
    if changed := differences(before, settings):
        return f"it holds an analysis with other settings: {listing(map(flag, changed), 6)}"
    return None


def all_results(out: Path) -> list[Path]:
    try:
        record = Record.read(out)
    except InputError:
        record = Record("")
    return [*record.results(out, "sub-*"), *record.results(out, GROUP)]


def stimulus_files(out: Path) -> list[Path]:
    names = ("*_descriptors.*", "*_features.*", "loadings.*", "generation.json")
    folders = (out / STIMULUS, out / STIMULUS / "compared")
    return [path for folder in folders for name in names for path in folder.glob(name)]


def own_files(out: Path) -> list[Path]:
    """The files that an analysis wrote, and no others; its record comes last."""
    logs = ("graph.*", PREVIEW, "dry-run/graph.*", f"dry-run/{PREVIEW}", "versions.json")
    patterns = [f"{LOGS}/{name}" for name in (*logs, "methods.md")]
    patterns += [REPORT, _DESCRIPTION, ".bidsignore", str(SETTINGS), str(RECORD)]
    others = (path for pattern in patterns for path in out.glob(pattern))
    return [*all_results(out), *stimulus_files(out), *others]


def remove(out: Path, paths: list[Path]) -> None:
    """Remove files, and the folders within ``out`` that this empties."""
    for path in paths:
        path.unlink(missing_ok=True)
        with suppress(OSError):
            for folder in path.parents[: len(path.relative_to(out).parts) - 1]:
                folder.rmdir()


def describe(
    out: Path, settings: Settings, participants: list[str], descs: Iterable[str] = ()
) -> None:
    """Write what makes ``out`` a BIDS derivative, and what it takes to repeat the analysis."""
    description = {
        "Name": f"natica {settings.workflow}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "natica", "Version": __version__}],
    }
    write_json(out / _DESCRIPTION, description)
    ignored = [REPORT, f"{LOGS}/", GROUP, STIMULUS, FIGURES, *(f"*_desc-{desc}*" for desc in descs)]
    write_text(out / ".bidsignore", "\n".join(ignored) + "\n")
    write_text(out / SETTINGS, to_toml(settings, participants))
    versions = {"natica": __version__, "python": platform.python_version()}
    write_json(
        out / LOGS / "versions.json", versions | {n: metadata.version(n) for n in _LIBRARIES}
    )


def _describes_another_dataset(out: Path) -> bool:
    try:
        return json.loads((out / _DESCRIPTION).read_bytes())["GeneratedBy"][0]["Name"] != "natica"
    except OSError:
        return False
    except (ValueError, LookupError, TypeError):
        return not (out / RECORD).exists()
