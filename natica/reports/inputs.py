"""How the study was understood: a section of the report, and the page of a dry run."""

from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from natica._util.wording import count, listing
from natica._version import __version__
from natica.methods.arrays import Array
from natica.outputs.results import Results
from natica.outputs.writing import write_text
from natica.reports.blocks import Block, fold, heading, paragraph, picture

Account = dict[str, Any]

_WIDTH, _MARGIN, _LANE = 1000, 150, 34
_MOST_POINTS = 150_000
"""Once so many are drawn, further runs show two features each, so that the page stays small."""


def titled_facts(accounts: Mapping[str, Account]) -> dict[str, list[tuple[str, str]]]:
    """For each run, what was used, as pairs of a heading and a text."""
    return {
        _title(label, number): _facts(run)
        for label, account in accounts.items()
        for number, run in enumerate(account["Runs"], 1)
    }


def _title(label: str, number: int) -> str:
    return f"sub-{label}, run {number}"


def _facts(run: Account) -> list[tuple[str, str]]:
    lost = "".join(f"; {loss}" for loss in run["Losses"])
    rows = [
        ("image", f"{run['Image']}: {run['Geometry']}"),
        *((role, listing(names, 6)) for role, names in run["Files"].items()),
        ("TR", f"{run['RepetitionTime']:g} s, from {run['RepetitionTimeSource']}"),
        ("a volume's time", run["Moment"]),
        ("volumes kept", f"{run['KeptVolumes']} of {run['AcquiredVolumes']}{lost}"),
    ]
    for table in run["Columns"]:
        rows.append(("columns used", f"{table['File']}: {listing(table['Used'], 12) or 'none'}"))
        if table["Ignored"]:
            rows.append(("columns ignored", f"{table['File']}: {listing(table['Ignored'], 12)}"))
    return [*rows, ("features", listing(run["Features"], 12) or "none")]


def describe_inputs(results: Results) -> list[Block]:
    """Empty for an analysis that an earlier release wrote."""
    described = (one for one in results.subjects.items() if one[1].has("inputs", "summary"))
    return _blocks({label: own.sidecar("inputs", "summary") for label, own in described})


def write_preview(path: Path, accounts: Mapping[str, Account], warnings: Iterable[str]) -> Path:
    from jinja2 import Environment, PackageLoader

    environment = Environment(loader=PackageLoader("natica.reports"), autoescape=True)
    page = environment.get_template("dry-run.html").render(
        version=__version__, inputs=_blocks(accounts), warnings=list(warnings)
    )
    return write_text(path, page)


def _blocks(accounts: Mapping[str, Account]) -> list[Block]:
    n_runs = sum(len(account["Runs"]) for account in accounts.values())
    drawn: dict[int, str] = {}
    room = _MOST_POINTS
    blocks = [_overview(accounts)] if n_runs > 1 else []
    for label, account in accounts.items():
        runs, own = account["Runs"], []
        for number, run in enumerate(runs, 1):
            title = _title(label, number)
            rows = [list(row) for row in _facts(run)]
            own += [heading(title), {"kind": "facts", "rows": rows}]
            shown = repr([run[key] for key in ("Extent", "Gaps", "Features")])
            values = (np.array(run[key]).tobytes() for key in ("Times", "Traces"))
            if (first := drawn.setdefault(hash((shown, *values)), title)) == title:
                n_traces = len(run["Traces"][: None if room > 0 else 2])
                room -= n_traces * len(run["Times"])
                own.append(picture(_draw(run, n_traces), "svg+xml", _caption(run, n_traces)))
            else:
                own.append(paragraph(f"Its features and kept volumes are those of {first}."))
        kept, acquired = (
            sum(run[key] for run in runs) for key in ("KeptVolumes", "AcquiredVolumes")
        )
        summary = f"sub-{label}: {count(len(runs), 'run')}, {kept:,} of {acquired:,} volumes kept"
        blocks += own if n_runs == 1 else [fold(summary, own)]
    return blocks


def _overview(accounts: Mapping[str, Account]) -> Block:
    """A row for each kind of run."""
    kinds: dict[tuple[str, ...], list[str]] = {}
    for label, account in accounts.items():
        for number, run in enumerate(account["Runs"], 1):
            facts = f"{run['RepetitionTime']:g} s", run["RepetitionTimeSource"], run["Moment"]
            sizes = str(run["AcquiredVolumes"]), str(len(run["Features"]))
            kinds.setdefault((*facts, *sizes), []).append(f"sub-{label} run {number}")
    n_runs = sum(map(len, kinds.values()))
    return {
        "kind": "table",
        "columns": ["runs", "TR", "from", "a volume's time", "volumes", "features"],
        "rows": [
            [f"all {n_runs}" if len(own) == n_runs else listing(own), *facts]
            for facts, own in kinds.items()
        ],
        "text": "Check the TR. Each subject's files and features are below.",
    }


def _caption(run: Account, n_traces: int) -> str:
    n_features = len(run["Features"])
    which = f"The first {n_traces} of {n_features}" if n_traces < n_features else "The"
    shown = f"{which} features at the kept volumes, after any HRF and before the filter."
    grey = " No volume is kept in the grey stretches." if run["Gaps"] else ""
    return (shown if n_traces else "This run has no features.") + grey


def _draw(run: Account, n_traces: int) -> bytes:
    """Written as SVG directly: a study has hundreds of runs, and a figure takes 0.2 s."""
    (start, end), bottom = run["Extent"], _LANE * max(n_traces, 1)

    def x(seconds: Any) -> Array:
        return np.rint(np.interp(seconds, (start, end), (_MARGIN, _WIDTH - 20))).astype(int)

    shapes = [
        f'<rect x="{a}" width="{max(b - a, 1)}" height="{bottom}" fill="#dde1e6"/>'
        for a, b in map(x, run["Gaps"])
    ]
    times = np.array(run["Times"])
    breaks = np.searchsorted(times, [gap[0] for gap in run["Gaps"]])
    for lane, (name, values) in enumerate(
        zip(run["Features"], run["Traces"][:n_traces], strict=False)
    ):
        top = lane * _LANE
        heights = np.interp(values, (min(values), max(values)), (top + _LANE - 4, top + 4))
        points = np.column_stack([x(times), np.rint(heights).astype(int)])
        pieces = (" ".join(map(str, piece.ravel())) for piece in np.split(points, breaks))
        path = "".join(f"M{piece}h0" for piece in pieces if piece)
        text = "".join(char if char.isprintable() else " " for char in name)
        text = text if len(text) <= 22 else text[:19] + "..."
        shapes += [
            f'<path d="{path}" fill="none" stroke="#2563a8" stroke-linecap="round"/>',
            f'<text x="{_MARGIN - 8}" y="{top + 21}" text-anchor="end">{escape(text)}</text>',
        ]
    scale = 10 ** np.floor(np.log10((end - start) / 10))
    step = next(scale * size for size in (1, 2, 5, 10) if scale * size >= (end - start) / 10)
    shapes.append(f'<path d="M{x(start)} {bottom}H{x(end)}" stroke="#444"/>')
    for tick in np.arange(np.ceil(start / step), end / step + 1e-9) * step:
        shapes += [
            f'<path d="M{x(tick)} {bottom}v4" stroke="#444"/>',
            f'<text x="{x(tick)}" y="{bottom + 17}" text-anchor="middle">{tick + 0:g}</text>',
        ]
    shapes.append(
        f'<text x="{_MARGIN - 14}" y="{bottom + 17}" text-anchor="end">scan time (s)</text>'
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" viewBox="0 0 {_WIDTH} '
        f'{bottom + 24}" font-family="sans-serif" font-size="12">{"".join(shapes)}</svg>'
    ).encode()
