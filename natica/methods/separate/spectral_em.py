"""Regularised spectral EM: separating sources by their spectra (Snoussi and Calhoun).

The model is x = A s + n, with noise variances R per voxel and source powers P per band. A band's
covariance over voxels is X' Q X for a small matrix Q in time, so voxels x voxels never appears.
"""

from dataclasses import dataclass

import numpy as np

from natica.methods.arrays import Array, unit_length
from natica.methods.pca import principal_components
from natica.methods.temporal_basis import TemporalBasis, in_band, zero_gaps

MAX_ITER = 300
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class SpectralEM:
    maps: Array
    """Sources x voxels: the columns of A."""
    time_courses: Array
    """Time x sources: the Wiener estimate."""
    frequencies: Array
    """Each band's centre in Hz."""
    spectra: Array
    """Bands x sources, each source with mean power 1."""
    noise: Array
    """Each voxel's noise variance."""
    log_likelihood: Array
    """Per iteration, per voxel and sample."""
    converged: bool

    @property
    def spectral_distance(self) -> Array:
        """Per source, the share of its power that lies elsewhere in the most similar source."""
        shares = (self.spectra / self.spectra.sum(axis=0)).T
        distances = np.abs(shares[:, None] - shares).sum(axis=2) / 2
        return (distances + np.eye(len(shares))).min(axis=1)


@dataclass(frozen=True)
class _Bands:
    centres: Array
    forms: Array
    """Bands x rank x rank: Q, the mean outer product of the band's STFT atoms."""
    weights: Array
    """Each band's share of the atoms."""


def most_sources(rank: int) -> int:
    """The most sources that an automatic order may give: with more, their spectra are too alike."""
    return min(max(round(rank / 4), 2), rank)


def spectral_em(
    coefficients: Array,
    basis: TemporalBasis,
    n_sources: int,
    *,
    n_bands: int | None = None,
    max_iter: int = MAX_ITER,
) -> SpectralEM:
    """Fit the model (equations 3 to 5) to a subject's coefficients (rank x voxels), from PCA.

    With many voxels the sources are known so well given A that plain EM hardly turns them. So
    each M step also takes the mixing of the sources that best diagonalises their covariances in all
    bands. That raises the same expected likelihood, so the likelihood still never falls.
    """
    bands = _stft_bands(basis, n_bands)
    data = np.asarray(coefficients, np.float64)
    power = np.einsum("tv,tv->v", np.tensordot(bands.weights, bands.forms, 1) @ data, data)
    floor = 1e-4 * power + 1e-12
    start = principal_components(coefficients).eigenvectors[:, :n_sources]
    maps = start.T @ data / len(data) ** 0.5
    noise = np.maximum((data**2).mean(axis=0) - (maps**2).sum(axis=0), floor)
    spectra = np.ones((len(bands.centres), n_sources))
    history: list[float] = []
    while True:
        # E step. Band l's Wiener estimate of the sources is `seen @ posterior[l]`.
        weighted = maps / noise
        seen = data @ weighted.T
        posterior = np.linalg.inv(weighted @ maps.T + np.eye(n_sources) / spectra[:, None])
        filtered = bands.forms @ seen @ posterior
        fit = np.einsum("ts,lts->l", seen, filtered) + np.linalg.slogdet(posterior)[1]
        gain = bands.weights @ (fit - np.log(spectra).sum(axis=1)) / len(noise)
        history.append((gain - np.mean(np.log(2 * np.pi * noise) + power / noise)) / 2)
        converged = len(history) > 1 and history[-1] - history[-2] < _TOLERANCE
        if converged or len(history) > max_iter:
            break
        # M step.
        source_source = posterior @ seen.T @ filtered + posterior
        source_data = np.tensordot(bands.weights, filtered, 1).T @ data
        maps = np.linalg.inv(np.tensordot(bands.weights, source_source, 1)) @ source_data
        noise = np.maximum(power - np.einsum("sv,sv->v", maps, source_data), floor)
        turn = _diagonalise(source_source, bands.weights)
        spectra = np.einsum("ij,ljk,ik->li", turn, source_source, turn)
        scale = np.sqrt(bands.weights @ spectra)
        maps, spectra = np.linalg.inv(turn / scale[:, None]).T @ maps, spectra / scale**2
    courses = _wiener(basis.expand(seen), posterior, bands.centres, basis)
    return SpectralEM(maps, courses, bands.centres, spectra, noise, np.array(history), converged)


def _stft_bands(basis: TemporalBasis, n_bands: int | None) -> _Bands:
    """Split the pass band evenly, and gather each band's atoms: Hann windows of half a run.

    The atoms are cleaned like the data and given unit length, so white noise has the same power in
    every band. Real and imaginary parts count as atoms of their own, which takes real parts.
    """
    runs = []
    for own, grid, tr in zip(basis.as_matrices().bases, basis.grids, basis.trs, strict=True):
        matrix = zero_gaps(own, *grid)
        length = len(matrix) // 2
        kept = np.flatnonzero(in_band(length, tr, basis.band))
        waves = np.exp(2j * np.pi * np.outer(np.arange(length), kept) / length)
        waves *= np.hanning(length + 2)[1:-1, None]
        waves = np.hstack([waves.real, waves.imag])
        padded = np.pad(matrix, ((length // 2, length // 2), (0, 0)))
        starts = np.linspace(0, len(padded) - length, 9).astype(int)
        atoms = np.hstack([padded[start : start + length].T @ waves for start in starts])
        frequencies = np.tile(kept / (length * tr), 2 * len(starts))
        substantial = (atoms**2).sum(axis=0) > length / 16 * len(own) / len(matrix)
        runs.append((unit_length(atoms[:, substantial]), frequencies[substantial]))
    every = np.concatenate([frequencies for _, frequencies in runs])
    n_bands = n_bands or int(np.clip(basis.rank // 8, 2, 12))
    edges = np.linspace(every.min(), every.max(), n_bands + 1)[1:-1]
    labels = np.digitize(every, edges)
    used, counts = np.unique(labels, return_counts=True)
    forms = np.zeros((len(used), basis.rank, basis.rank))
    for (atoms, frequencies), span in zip(runs, basis.dimensions, strict=True):
        for form, band, count in zip(forms, used, counts, strict=True):
            inside = atoms[:, np.digitize(frequencies, edges) == band]
            form[span, span] = inside @ inside.T / count
    centres = np.array([every[labels == band].mean() for band in used])
    return _Bands(centres, forms, counts / counts.sum())


def _diagonalise(covariances: Array, weights: Array, n_steps: int = 30) -> Array:
    """A matrix B that lowers sum(w log det diag(B C B')) / 2 - log |det B|, from the identity."""

    def cost(turn: Array) -> float:
        variances = np.einsum("lij,ij->li", turn @ covariances, turn)
        return weights @ np.log(variances).sum(axis=1) / 2 - np.linalg.slogdet(turn)[1]

    turn = identity = np.eye(covariances.shape[1])
    for _ in range(n_steps):
        turned = turn @ covariances @ turn.T
        variances = np.einsum("lii->li", turned)
        gradient = np.tensordot(weights, turned / variances[:, :, None], 1) - identity
        # Newton's step for each pair of sources, whose Hessian is [[h_ij, 1], [1, h_ji]].
        h = np.tensordot(weights, variances[:, None] / variances[:, :, None], 1)
        step = (gradient.T - gradient * h.T) / np.maximum(h * h.T - 1, 1e-3)
        candidates = ((identity + step / 2**halving) @ turn for halving in range(12))
        before = cost(turn)
        better = next((one for one in candidates if cost(one) < before - 1e-12), None)
        if better is None:
            break
        turn = better
    return turn


def _wiener(seen: Array, posterior: Array, centres: Array, basis: TemporalBasis) -> Array:
    """Pass each frequency of ``seen`` (time x sources) through its band's Wiener matrix."""
    courses = []
    runs = zip(basis.on_grid(seen), basis.grids, basis.trs, strict=True)
    for run, (positions, length), tr in runs:
        band = np.abs(np.fft.rfftfreq(length, tr)[:, None] - centres).argmin(axis=1)
        spectrum = np.einsum("fs,fsk->fk", np.fft.rfft(run, axis=0), posterior[band])
        courses.append(np.fft.irfft(spectrum, length, axis=0)[positions])
    return basis.clean(np.concatenate(courses))
