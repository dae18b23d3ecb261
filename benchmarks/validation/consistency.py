"""Are consistent estimates the true ones? (Ylipaavalniemi and Vigario)"""

import numpy as np

from benchmarks.validation.bench import RECOGNISABLE, Bench, Rows, components
from benchmarks.validation.studies import recovery, simulate
from natica.interfaces import ConsistencyICA
from natica.methods.arrays import Array, correlate

_ORDER = 20


def compare(bench: Bench) -> Rows:
    for amplitude in (3.0, 1.0, 0.7):
        study = simulate(bench.seed, subjects=1, amplitude=amplitude)
        truth, reduced = study.subjects[0].maps, bench.pca(bench.prepare(study)[0], _ORDER)
        methods = {
            "consistency": ("consistency", bench.separate(reduced, ConsistencyICA, n_restarts=100)),
            "ICASSO": ("iq", bench.separate(reduced)),
        }
        for method, (metric, decomposed) in methods.items():
            found = components(decomposed)
            true = np.abs(correlate(truth.T, found.maps.T)).max(axis=0) > RECOGNISABLE
            planted, noise = found.metrics[metric][true], found.metrics[metric][~true]
            yield {
                "Amplitude": f"{amplitude:g}",
                "Method": method,
                "All maps' r": recovery(truth, found.maps).mean(),
                "Noise components": len(noise),
                "Score of planted": _mean(planted),
                "Score of noise": _mean(noise),
                "Pairs in the right order, %": 100 * _mean(planted[:, None] > noise),
            }


def _mean(values: Array) -> float:
    return values.mean() if values.size else np.nan
