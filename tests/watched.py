"""Simulated viewers of a film with three planted scenes, as tables of 40 regions."""

import numpy as np
import pandas as pd

from natica.inputs.stimulus.events import respond
from natica.methods.arrays import zscore
from natica.simulation.film import write_film
from tests import tiny

SCENES, ONSET, N_VOLUMES = np.array([43.0, 98.0, 171.0]), 6.0, 110


def watched(folder, n_subjects=8, late=(), runs=(1,), **columns):
    """The first network answers to the scenes, and the second to something unknown."""
    rows = []
    for n in range(n_subjects):
        for run in runs:
            times = 2.0 * np.arange(N_VOLUMES) + 1 - ONSET - 5 * (n in late)
            scenes = zscore(respond(SCENES - 0.5, np.ones(3), np.ones((3, 1)), times, 2, "spm"))
            unknown = np.interp(times, np.arange(-20, 240), tiny.smooth(7, 260))
            gain = 0.2 if columns and (n % 2 or run == 2) else 2
            values = tiny.series(10 * n + run, 2 * scenes[:, 0], tiny.blocks(40))
            values += 2 * gain * np.outer(unknown, tiny.blocks(40)[1])
            path = folder / f"s{n}r{run}.tsv"
            tiny.write(path, **{f"P{i}x": own for i, own in enumerate(values.round(3).T)})
            rows.append({"participant_id": f"{n + 1:02d}", "run": run, "bold": path.name, "tr": 2})
            rows[-1] |= {name: own[n] for name, own in columns.items()}
    pd.DataFrame(rows).to_csv(folder / "study.tsv", sep="\t", index=False)
    return folder / "study.tsv"


def film(path):
    """Bright during the scenes, and dark otherwise."""
    levels = ((t, 230 if abs(SCENES - t).min() <= 2 else 20) for t in np.arange(0, 200, 0.5))
    return write_film(path, ((t, np.full((32, 48, 3), level, np.uint8)) for t, level in levels))
