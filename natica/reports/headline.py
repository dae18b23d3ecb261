"""The top of the report: its title, and the findings of all parts together."""

import csv
import re
from pathlib import Path

from natica._util.tsv import unescape
from natica._util.wording import count, listing
from natica.outputs.results import Outputs, Results
from natica.reports.blocks import Part

_MOST_FINDINGS = 12
_TASK = re.compile(r"(?:^|[_/])task-([^_./]+)")


def title_of(results: Results) -> str:
    """By the task in the names of the outputs, or else in those of the images."""
    own = list(results.subjects.values())
    names = [path.name for one in own for path in list(one.paths.values())[:1]]
    if own and not any(map(_TASK.search, names)) and own[0].has("inputs", "summary"):
        names = [run["Image"] for run in own[0].sidecar("inputs", "summary")["Runs"]]
    tasks = list(dict.fromkeys(task for name in names for task in _TASK.findall(name)))
    return f"Task{'s' * (len(tasks) > 1)}: {listing(tasks, 4)}" if tasks else "Networks"


def leading_outputs(results: Results) -> Outputs | None:
    """Whose networks a study is about: the group's, or else a lone subject's."""
    subjects = list(results.subjects.values())
    if len(subjects) == 1 and results.settings.has_own_components:
        return subjects[0]
    return results.group or (subjects[0] if len(subjects) == 1 else None)


def findings_of(
    results: Results, subjects: list[Part], group: Part | None, stimulus: Path | None
) -> list[str]:
    """``stimulus`` is the folder of generated features, if there are any."""
    if not subjects:
        return ["There is no result yet."]
    lines, n_subjects = list(group.findings) if group else [], count(len(subjects), "subject")
    if not results.settings.decomposes:
        lines = lines or ["The group level tests the maps."]
    elif not any(part.features for part in subjects):
        lines = lines or [f"{n_subjects} decomposed; there is no stimulus to test."]
    elif not lines and len(subjects) == 1:
        lines = list(subjects[0].findings)
    elif not lines:
        # Among many subjects, some will have a finding by chance.
        lines = [
            f"{n_subjects} were analysed, each on their own; see Subjects in the report. Run the "
            "group level for one test of all of them."
        ]
    if len(lines) > _MOST_FINDINGS:
        lines[_MOST_FINDINGS - 1 :] = [
            f"And {len(lines) - _MOST_FINDINGS + 1} more, in the tables."
        ]
    lines = [*(group.confirmed if group else ()), *lines]
    lines += _further(subjects, group, results.settings.alpha)
    return _with_loadings(lines, stimulus / "loadings.tsv") if stimulus else lines


def _further(subjects: list[Part], group: Part | None, alpha: float) -> list[str]:
    told = group.further if group else []
    if len(subjects) == 1:
        return told or subjects[0].further
    predicted = [one.is_predicted for one in subjects if one.is_predicted is not None]
    if not predicted or (group and group.is_predicted is not None):
        return told
    return [
        *told,
        f"Encoding model: All features together predict a component in {sum(predicted)} of "
        f"{len(predicted)} subjects, each tested alone at p_fwe < {alpha:g}. For one test of all "
        "subjects, use --workflow group-ica.",
    ]


def _with_loadings(lines: list[str], path: Path) -> list[str]:
    """Say what a generated feature is made of, where it is first named."""
    for name, makeup in makeups(path).items():
        naming = [n for n, line in enumerate(lines) if re.search(rf"\b{re.escape(name)}\b", line)]
        if naming:
            lines[naming[0]] += f" {name} {makeup}."
    return lines


def makeups(path: Path) -> dict[str, str]:
    """From ``loadings.tsv``, if there is one: what each principal component is made of."""
    if not path.exists():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file, delimiter="\t")
    found = {}
    for column, name in enumerate(header):
        if re.search(r"pc_\d+$", name):
            strongest = sorted(rows, key=lambda row: -abs(float(row[column])))[:3]
            named = ", ".join(f"{unescape(row[0])} ({float(row[column]):.2f})" for row in strongest)
            found[name] = f"goes most with {named}"
    return found
