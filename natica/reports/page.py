"""The report: one offline page, made from an output folder alone."""

import hashlib
import json
import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from natica._util.wording import count
from natica._version import __version__
from natica.inputs.notices import listing
from natica.outputs.naming import GROUP, LOGS, STIMULUS
from natica.outputs.record import REPORT
from natica.outputs.results import Outputs, Results, load
from natica.outputs.statements import Topic
from natica.outputs.writing import write_text
from natica.reports.blocks import MANY_SUBJECTS, Block, Part, deflate, picture, viewer_budget
from natica.reports.headline import findings_of, leading_outputs, title_of
from natica.reports.inputs import describe_inputs
from natica.reports.methods_text import methods_text, statements_of, versions
from natica.settings.toml import to_toml
from natica.stimulus.signal import response_delay

_ANSWER = re.compile(r"(Shared|Synchrony|Contrast|Differences|Encoding model|Confirmation): ")
_FIGURE = re.compile(r"[-+]?\d+(\.\d+)?| and \d+ more|,")


@dataclass(frozen=True)
class Report:
    path: Path
    findings: list[str]
    warnings: list[str]


def write_report(
    out: str | Path, *, cache: Path | None = None, salt: str = "", n_procs: int = 1
) -> Report:
    """Write ``report.html`` and ``logs/methods.md``.

    Parts kept in ``cache`` are used again while their files and ``salt`` stay the same.
    """
    from jinja2 import Environment, PackageLoader

    results = load(out)
    parts = _parts(results, cache, salt, n_procs)
    group = parts.pop(GROUP, None)
    subjects, everything = list(parts.values()), [*parts.values(), *([group] if group else [])]
    methods, references = methods_text(results)
    said = (one for own in results.subjects.values() for one in statements_of(own, results))
    is_generated = any(one["Topic"] == Topic.FEATURES.name.lower() for one in said)
    stimulus = results.folder / STIMULUS if is_generated else None
    findings = findings_of(results, subjects, group, stimulus)
    warnings = [*results.notices, *merged_warnings(everything)]
    lead = leading_outputs(results)
    leading = lead and (group if lead.name == GROUP else parts[lead.name])
    cards = [block for block in leading.lead if block["kind"] == "card"] if leading else []
    has_finding = any(card["is_finding"] for card in cards)
    answers = [line for line in findings if _ANSWER.match(line)]
    environment = Environment(loader=PackageLoader("natica.reports"), autoescape=True)
    environment.filters["pack"] = lambda text: deflate(text.encode())
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template("report.html").render(
        version=versions(results) or __version__,
        workflow=results.settings.workflow,
        title=title_of(results),
        packed=len(subjects) > MANY_SUBJECTS,
        problems=results.problems,
        findings=findings,
        n_features=len({name for part in everything for name in part.features}),
        corrected=results.settings.select_by == "p_study",
        whitened=results.settings.test_version > 1 and results.settings.is_blind,
        leading=leading,
        cards=cards,
        opening=[] if has_finding else [line for line in findings if line not in answers],
        answers=answers,
        delay=response_delay(results.settings.hrf),
        warnings=warnings,
        group=group,
        subjects=subjects,
        stimulus=_stimulus(stimulus) if stimulus else [],
        inputs=describe_inputs(results),
        graph=_graph(results.folder / LOGS / "graph.svg"),
        methods=methods,
        references=references,
        settings=to_toml(results.settings),
        assets={key: asset for part in everything for key, asset in part.assets.items()},
    )
    listed = "".join(f"\n- {reference}" for reference in references)
    write_text(results.folder / LOGS / "methods.md", "\n\n".join(methods) + f"\n{listed}\n")
    return Report(write_text(results.folder / REPORT, page), findings, warnings)


def _parts(results: Results, cache: Path | None, salt: str, n_procs: int) -> dict[str, Part]:
    wanted = [*([results.group] if results.group else []), *results.subjects.values()]
    keys = {one.name: _key(results, one, salt) for one in wanted}
    parts = {}
    for name, key in keys.items():
        if cache and (path := cache / f"{name}.json").exists():
            saved = json.loads(path.read_bytes())
            if saved["key"] == key:
                parts[name] = Part(**saved["part"])
    if missing := [one for one in wanted if one.name not in parts]:
        from natica.reports.drawing import draw_parts

        for one, part in zip(missing, draw_parts(results, missing, n_procs), strict=True):
            parts[one.name] = part
            if cache:
                saved = {"key": keys[one.name], "part": vars(part)}
                write_text(cache / f"{one.name}.json", json.dumps(saved))
    return {name: parts[name] for name in keys}


def _key(results: Results, outputs: Outputs, salt: str) -> str:
    read = [outputs, *(results.subjects.values() if outputs.name == GROUP else ())]
    read += [results.group] if results.group else []
    statuses = [(str(path), path.stat()) for one in read for path in one.paths.values()]
    stamps = [(path, status.st_size, status.st_ctime_ns) for path, status in statuses]
    described = salt, to_toml(results.settings), viewer_budget(len(results.subjects)), stamps
    return hashlib.sha256(repr(described).encode()).hexdigest()


def merged_warnings(parts: list[Part]) -> list[str]:
    """Subjects' warnings that differ only in their figures and features are given once."""
    features = sorted({name for part in parts for name in part.features}, key=len, reverse=True)
    named = re.compile("|".join(rf"(?<!\w){re.escape(name)}(?!\w)" for name in features) or "$^")
    kinds: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for part in parts:
        for notice in dict.fromkeys(part.notices):
            kind = " ".join(_FIGURE.sub("", named.sub("", notice)).split())
            # The group's own figures matter, and are never merged away.
            is_apart = part.title == "Group" and list(kinds.get(kind, ())) != [notice]
            kind = f"Group: {notice}" if is_apart else kind
            kinds[kind].setdefault(notice, []).append(part.title)
    lines = []
    for texts in kinds.values():
        (text, (first, *_)), titles = next(iter(texts.items())), list(chain(*texts.values()))
        if len(set(titles)) == 1:
            lines += [f"{first}: {one}" for one in texts]
            continue
        whose = f" (As for {first}. Subjects has each one's own figures.)" if len(texts) > 1 else ""
        lines.append(f"{listing(dict.fromkeys(titles))}: {text}{whose}")
    return lines


def _stimulus(folder: Path) -> list[Block]:
    if not all((folder / name).exists() for name in ("loadings.tsv", "generation.json")):
        return []
    from natica.reports.figures.canvas import chart
    from natica.reports.figures.loadings import loadings_figure

    generation = json.loads((folder / "generation.json").read_bytes())
    caption = (
        f"{count(generation['NumberOfFeatures'], 'feature')} by {generation['Method']}, with "
        f"{generation['VarianceExplained']:.0%} of the variance. The loadings describe each one."
    )
    table, method = folder / "loadings.tsv", generation["Method"]
    return [chart(lambda: (loadings_figure(table, method, for_browser=True), caption))()]


def _graph(path: Path) -> list[Block]:
    return [picture(path.read_bytes(), "svg+xml", "The last run's steps.")] if path.exists() else []
