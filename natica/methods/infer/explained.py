"""How much of the response that subjects share is explained by the features."""

import numpy as np

from natica.methods.arrays import Array, unit_length
from natica.methods.infer.evidence import MOST_FEATURES, AveragedRidge, SelectiveRidge
from natica.methods.infer.ridge import DELAYS
from natica.methods.infer.viewings import Viewings, ratio

_RESPONSE_PEAK = 5.0


def delayed(features: Array, step: float) -> Array:
    """Points x features x `DELAYS`, counted as if the features had not been through the HRF."""
    frequencies = np.fft.rfftfreq(len(features), step)[:, None, None]
    turns = np.exp(-2j * np.pi * frequencies * (DELAYS - _RESPONSE_PEAK))
    return np.fft.irfft(np.fft.rfft(features, axis=0)[..., None] * turns, len(features), axis=0)


def explained_share(viewings: Viewings, features: Array, density: float) -> Array:
    """Per column, the share of the covariance between subjects that a prediction takes away.

    ``features`` are points x n, cleaned like the time courses. The prediction is the encoding
    model's, fitted to the subjects' mean and made for held-out time. ``density`` is the dimensions
    that the filter has left per point.
    """
    time, counts = viewings.time, viewings.counts
    parts = zip(time.split(unit_length(features)), time.tracks, strict=True)
    design = np.concatenate([delayed(own, track.step) for own, track in parts])
    mean, shared = np.nan_to_num(viewings.mean), (counts > 1).any(axis=1)
    fitter = SelectiveRidge if features.shape[1] <= MOST_FEATURES else AveragedRidge
    predicted, (folds, trainings) = np.zeros(mean.shape), time.folds()
    stride = max(int(0.8 / density), 1)
    for fold, training in enumerate(trainings):
        rows = np.flatnonzero(training & shared)[::stride]
        if len(rows) > 2:
            fit = fitter(design[rows], np.eye(len(rows)), min(density * stride, 1) * len(rows))
            held_out = design[folds == fold].reshape(np.sum(folds == fold), -1)
            predicted[folds == fold] = fit.predictor(held_out) @ fit.fit(mean[rows].astype("f4"))
    pairs = counts * (counts - 1)
    taken = (pairs * predicted * (2 * mean - predicted)).sum(axis=0)
    sums, _ = viewings.pair_sums(range(len(viewings.series)))
    return np.clip(ratio(taken, sums.sum(axis=0)), 0, 1)
