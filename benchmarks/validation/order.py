"""The order criteria against the true number of sources (Cong et al. 2014; thesis 2.4.3)."""

from benchmarks.validation.bench import Bench, Rows
from benchmarks.validation.studies import simulate
from natica.interfaces import store

_SOURCES_AMPLITUDES_AND_VOXELS = ((5, 3, 6), (15, 3, 6), (30, 3, 6), (15, 1, 6), (15, 3, 4))


def compare(bench: Bench) -> Rows:
    for n_sources, amplitude, size in _SOURCES_AMPLITUDES_AND_VOXELS:
        changes = {"sources": n_sources, "amplitude": amplitude, "resolution": size}
        study = simulate(bench.seed, None, subjects=1, **changes)
        for name, no_filter in (("filtered", False), ("unfiltered", True)):
            (prepared,) = bench.prepare(study, no_filter=no_filter)
            details = store.load(bench.pca(prepared, "auto"), store.Reduced).details
            condition = f"amplitude {amplitude}, {size} mm, {name}"
            yield {"True order": str(n_sources), "Condition": condition} | details["OrderEstimates"]
