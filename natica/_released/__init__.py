"""Keeps the imports of earlier releases working after their code has moved or been renamed."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

VERSION_OF_FORMAT = {1: "0.1.0", 2: "0.2.0"}
OUTPUTS_OF_FORMAT_2 = (
    "analysis", "inputs", "ica", "common", "best", "orders", "guided", "voxelwise", "compared",
    "isc", "matched", "encoding", "covariates",
)  # fmt: skip
_GROUPED = {
    "_util": "formats paths progress text tsv wording",
    "methods.prepare": "scaling feature_spaces",
    "methods.reduce": "order prewhitening cca group_pca",
    "methods.separate": "fastica fastica_step simd stability consistency infomax semi_blind "
    "spectral_em templates reproducibility",
    "methods.nulls": "clips permutation",
    "methods.infer": "lags lag_check robustness clusters coupling covariates group_tests encoding "
    "ridge isc voxelwise template_match",
    "methods.describe": "artefacts mixture unfiltered networks matching",
    "interfaces.stimulus": "kernel_pca guided",
    "interfaces.prepare": "roi series",
    "interfaces.reduce": "cca concatenate order",
    "interfaces.separate": "templates",
    "interfaces.describe": "networks",
    "interfaces.infer": "cohort correlate covariates encoding group_tests connectivity motion "
    "pooled_networks voxelwise",
    "reports.figures": "canvas charts group_charts painting panels loadings",
}
# A released module, and the modules that hold its names now, split by spaces.
MOVED = {
    ".".join([*package.split(".")[:-1], module]): f"{package}.{module}"
    for package, modules in _GROUPED.items()
    for module in modules.split()
} | {
    "cli.terminal": "cli.display",
    "config": "settings.toml",
    "geometry.cifti": "geometry.parcels",
    "inputs.plan": "",
    "inputs.temporal_basis": "",
    "interfaces.audio": "interfaces.stimulus.features",
    "interfaces.decompose": "interfaces.separate.algorithms _released.helpers",
    "interfaces.describe": "interfaces.describe.components",
    "interfaces.prepare": "interfaces.prepare.runs",
    "interfaces.reduce": "interfaces.reduce.pca interfaces.reduce.cca",
    "interfaces.separation": "interfaces.separate.base",
    "methods.held_out": "methods.infer.held_out methods.nulls.refitted",
    "methods.kernel": "methods.separate.fastica_step",
    "methods.null_correlations": "methods.nulls.correlations",
    "methods.significance": "methods.infer.significance methods.infer.lags",
    "methods.study_test": "methods.infer.search",
    "methods.surrogates": "methods.nulls.surrogates methods.nulls.phases",
    "methods.timeline": "methods.temporal_basis",
    "option": "settings.declaration",
    "outputs.naming": "_released.helpers",
    "outputs.record": "_released.helpers",
    "reports.blocks": "_util.wording",
    "reports.brain": "_released.sheet",
    "reports.components": "reports.browser",
    "reports.covariates": "reports.sections.covariates",
    "reports.encoding": "reports.sections.encoding",
    "reports.group": "reports.sections.ica",
    "reports.methods_extras": "_released.methods_text",
    "reports.subject": "reports.sections.ica",
    "reports.voxelwise": "reports.sections.voxelwise",
    "reports.sheet": "_released.sheet",
    "settings": "settings.options",
    "stimulus.families": "stimulus.weights inputs.stimulus.extractors _released.helpers",
    "stimulus.rhythm": "",
    "stimulus.spaces": "methods.prepare.feature_spaces",
    "study": "",
    "study.atlas": "inputs.atlas",
    "study.audio": "inputs.stimulus.audio",
    "study.cells": "inputs.tables.cells",
    "study.confounds": "inputs.confounds",
    "study.derivatives": "inputs.bids.derivatives",
    "study.design": "inputs.plan",
    "study.discovery": "inputs.discovery",
    "study.events": "inputs.stimulus.events",
    "study.excerpts": "outputs.excerpts",
    "study.features": "inputs.stimulus.features",
    "study.files": "inputs.files _util.paths",
    "study.images": "inputs.images geometry.nifti",
    "study.layout": "inputs.bids.layout",
    "study.manifest": "inputs.manifest",
    "study.masking": "inputs.masking geometry.brain_mask",
    "study.matching": "inputs.matching",
    "study.model": "inputs.model geometry.volume",
    "study.naming": "outputs.naming _released.helpers",
    "study.notices": "inputs.notices _util.wording",
    "study.numerals": "inputs.tables.numerals",
    "study.peaks": "outputs.peaks",
    "study.pieces": "outputs.pieces",
    "study.ratings": "outputs.ratings",
    "study.record": "outputs.record _released.helpers",
    "study.results": "outputs.results",
    "study.scans": "inputs.scans",
    "study.signals": "inputs.stimulus.signals inputs.stimulus.columns",
    "study.stimuli": "inputs.stimulus.sources",
    "study.subjects": "inputs.subjects",
    "study.tables": "inputs.tables.reader",
    "study.timeline": "inputs.temporal_basis",
    "study.writing": "outputs.writing _util.paths",
    "methods.isc": "methods.infer.isc _released.isc",
    "methods.robustness": "methods.infer.robustness _released.isc",
    "workflows.group_ica": "_released.order_workflow",
    "workflows.outputs": "_released.helpers",
    "workflows.prepare": "_released.helpers",
}
RENAMED = {
    "Design": "Plan",
    "Member": "SubjectPCA",
    "Route": "BackProjection",
    "Timeline": "TemporalBasis",
    "build_timeline": "build_basis",
    "design_analysis": "make_plan",
    "timeline_of": "basis_of",
    "pulse_clarity": "pulse_clarity_v1",
    "whole": "atomic_write",
}


class _Loader(SourceFileLoader):
    """Runs the module's source if it still has one, and looks up what it lacks in the new homes."""

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        homes = [f"natica.{home}" for home in MOVED[self.name.removeprefix("natica.")].split()]

        def attribute(name: str) -> Any:
            if name == "__all__" or not name.startswith("__"):
                known = [vars(module), *(vars(import_module(home)) for home in homes)]
                names = {key: value for one in reversed(known) for key, value in one.items()}
                names |= {old: names[new] for old, new in RENAMED.items() if new in names}
                if name == "__all__":
                    return [key for key in names if not key.startswith("_")]
                if name in names:
                    return names[name]
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = attribute


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        package, _, within = name.partition(".")
        if package != "natica" or within not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            spec = ModuleSpec(name, None, is_package=any(m.startswith(f"{within}.") for m in MOVED))
        spec.loader = _Loader(name, spec.origin or "")
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder)
