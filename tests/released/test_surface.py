"""Programs written against a release keep working."""

import json
import pickle
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from natica.cli.main import build_parser
from tests.released.surface import describe, flags

RELEASES = {
    name: json.loads(Path(__file__).with_name(f"{name}.json").read_text())
    for name in ("first", "second")
}
# Internal pieces of the report and of the wiring, which no manual named and which have no heir.
GONE = {
    "natica.reports.brain": "layer",
    "natica.reports.charts": "time_course subject_correlations",
    "natica.reports.components": "MOST_SHOWN Section",
    "natica.reports.encoding": "tell_encoding encoding_blocks",
    "natica.reports.group": "describe_group",
    "natica.reports.methods_extras": "descriptors templates description encoding covariates",
    "natica.reports.sections": "Sections",
    "natica.reports.subject": "describe_subject order_blocks",
    "natica.reports.voxelwise": "add_subject_maps add_group_findings add_group_maps",
    "natica.workflows.encoding": "add_subject_encoding add_group_encoding add_voxel_encoding",
    "natica.workflows.outputs": "add_motion_check",
    "natica.workflows.prepare": "add_order_estimate",
    "natica.workflows.templates": "add_templates",
}
# Defaults that were changed on purpose; the manual says how to get the earlier ones.
NEW_DEFAULTS = {
    "Settings": {"select_by", "descriptor_version"},
    "Selection": {"by", "min_kurtosis"},
}


@pytest.mark.parametrize("release", RELEASES)
def test_every_import_works(release):
    missing = [
        f"{module}.{name}"
        for module, names in RELEASES[release]["names"].items()
        for name in ["__name__", *names.split()]
        if not hasattr(import_module(module), name) and name not in GONE.get(module, "").split()
    ]
    assert not missing, "say where these went in natica/_released/__init__.py"


@pytest.mark.parametrize(
    ("release", "name"), [(key, name) for key, one in RELEASES.items() for name in one["public"]]
)
def test_calls_still_fit(release, name):
    module, _, attribute = name.rpartition(".")
    then, now = (
        RELEASES[release]["public"][name],
        describe(getattr(import_module(module), attribute)),
    )
    for kind in ("inputs", "outputs", "members"):
        assert set(then.get(kind, ())) <= set(now.get(kind, ()))
    assert set(now.get("mandatory", ())) <= set(then.get("mandatory", ()))
    before, after = (
        {head.lstrip("*") or "**": (head, default) for head, _, default in parts}
        for parts in ([p.partition("=") for p in one.get("parameters", ())] for one in (then, now))
    )
    by_position = [key for key, (head, _) in before.items() if head[0] != "*"]
    assert [head for head, _ in after.values()][: len(by_position)] == by_position
    assert before.keys() <= after.keys()
    for key, (_, default) in after.items():
        if key not in before:
            assert default or key in ("**", "..."), f"{key} is new and has no default"
        elif before[key][1] and key not in NEW_DEFAULTS.get(attribute, ()):
            assert default == before[key][1]


def test_the_papers_rules_keep_their_kurtosis():
    from natica.interfaces import Selection

    assert Selection("p_fwe") == Selection("p_fwe", 0.05, 5.0)
    assert Selection("p", 0.01).min_kurtosis == 5


def test_renamed_arguments_and_attributes_keep_their_old_names(simulated):
    from natica import InputError, Settings
    from natica.workflows import plan_analysis
    from natica.workflows.context import Analysis

    error = InputError(source="a.tsv", cause="it is empty", mend="Fill it.")
    assert error.mend == error.fix == pickle.loads(pickle.dumps(error)).mend == "Fill it."
    now = plan_analysis(simulated, "out", Settings())
    assert Analysis(now.study, now.settings, design=now.design, out_dir=now.out_dir) == now
    assert replace(now, design=replace(now.design, orders=(3,))).plan.orders == (3,)


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_is_still_known(release):
    now = flags(build_parser())
    for command, then in RELEASES[release]["flags"].items():
        assert set(then) <= set(now[command])


def test_released_classes_are_the_ones_that_interfaces_take(simulated, tmp_path):
    from natica.methods.timeline import Timeline
    from natica.study.images import check_bold
    from natica.study.model import Grid, Regions, Scan

    from natica.interfaces import PrepareRuns
    from natica.interfaces.store import Prepared, load

    bold = next(simulated.glob("sub-01/func/*_bold.nii.gz"))
    found = check_bold(bold).grid
    scan = Scan(bold, Grid.of(found.shape, found.affine), 2.0, 120, range(20, 60))
    outputs = PrepareRuns(scans=[scan], regions=Regions()).run(cwd=str(tmp_path)).outputs
    timeline = load(outputs.prepared, Prepared).timeline
    assert isinstance(timeline, Timeline)
    assert timeline.n_volumes == 40
    assert pickle.loads(b"cnatica.study.model\nGrid\n.") is Grid
    assert np.array_equal(scan.times[:2], [40, 42])


def test_unknown_names_still_fail():
    with pytest.raises(ImportError):
        from natica.study.model import Nothing  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        import_module("natica.study.nothing")
