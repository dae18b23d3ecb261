"""What subjects share: agreement with BrainIAK, and time and memory at scale.

python -m benchmarks.sharing brainiak    # needs `pip install brainiak`, and the sitcom
python -m benchmarks.sharing scale [--subjects 1000] [--volumes 1500]
"""

import argparse
import resource
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np


def against_brainiak() -> None:
    from brainiak import isc as peer

    from benchmarks.validation.sharing import courses, viewings_of
    from natica.methods.infer.covariates import Covariates
    from natica.methods.infer.differences import effects_on, pseudo_values

    film = viewings_of(list(courses("film")))
    data = film.series[:, 21:].transpose(1, 2, 0).astype(float)
    isfc = peer.isfc(data, pairwise=True, vectorize_isfcs=False).mean(axis=0)
    for name, ours, theirs in (
        ("ISC", film.correlation().isc, peer.isc(data, pairwise=True).mean(axis=0)),
        ("leave-one-out ISC", film.leave_one_out(), peer.isc(data)),
        ("ISFC", film.connectivity(), isfc),
    ):
        print(f"{name}: largest difference {np.abs(ours - theirs).max():.1e}")
    # So little of the film that p values spread out.
    rest, n = courses("rest")[:, :300], len(film.series)
    weak = viewings_of(list(rest / rest.std() + 0.15 * courses("film")[:, :300] / rest.std()))
    data = weak.series[:, 21:].transpose(1, 2, 0).astype(float)
    options = {"pairwise": True, "summary_statistic": "mean", "random_state": 0}
    _, p, _ = peer.phaseshift_isc(data, n_shifts=500, side="right", **options)
    print("p of ISC, natica:", weak.correlation().p.round(3), "\n        BrainIAK:", p.round(3))
    groups, mixed = ["a"] * (n // 2) + ["b"] * (n - n // 2), courses("film")[:, :300].copy()
    mixed[n // 2 :] += np.linspace(0, 1.5, mixed.shape[2]) * rest[n // 2 :]
    unequal, design = viewings_of(list(mixed)), Covariates.of_groups("group", groups)
    values = pseudo_values(unequal.pair_sums, range(n), design.covariates[0].categories)
    (effect,), _ = effects_on(values, [design.whole(design.covariates[0])[1]], 2000, 0)
    pairs = peer.isc(unequal.series[:, 21:].transpose(1, 2, 0).astype(float), pairwise=True)
    difference, p, _ = peer.permutation_isc(
        pairs, [int(one == "b") for one in groups], n_permutations=2000, side="two-sided", **options
    )
    print("b - a, natica:", effect.effect.round(3), "\n     BrainIAK:", -difference.round(3))
    print("its p, natica:", effect.p.round(3), "\n     BrainIAK:", p.round(3))


def at_scale(n_subjects: int, n_volumes: int, n_regions: int = 200) -> None:
    """All steps on what simulated subjects share, from stored time courses, in one process."""
    from natica import interfaces
    from natica.geometry.base import Mask
    from natica.geometry.volume import Grid
    from natica.inputs.model import Run, Scan
    from natica.inputs.sharing import Sharing
    from natica.interfaces import store
    from natica.methods.decomposition import Decomposition
    from natica.methods.infer.covariates import Covariates
    from natica.methods.infer.shared_time import SharedTime
    from natica.methods.temporal_basis import TemporalBasis, temporal_basis
    from natica.outputs.naming import Destination

    rng, grid, band = np.random.default_rng(0), Grid.of((1, 1, 1), np.eye(4)), (0.008, 0.1)
    basis = TemporalBasis((temporal_basis(n_volumes, 1.0, band),), (1.0,), band)
    shared = rng.standard_normal((n_volumes, n_regions), np.float32)
    run = Run(Scan(Path("simulated"), grid, 1.0, n_volumes, range(n_volumes)))
    sharing = Sharing(SharedTime.of_orders(basis, [(0,)] * n_subjects), (run,))
    with TemporaryDirectory() as name:
        folder, subjects = Path(name), []
        for number in range(n_subjects):
            own = 0.5 * shared + rng.standard_normal(shared.shape, np.float32)
            found = store.Decomposed(
                Decomposition(shared[:0], own, {}), Mask(shared[0], grid), basis
            )
            subjects.append(store.save(found, folder / str(number)))
        features = store.save(store.Features(("a", "b"), shared[:, :2].astype(float)), folder / "f")

        def timed(kind: type, **inputs: object) -> object:
            (own := folder / kind.__name__).mkdir()
            start, outputs = time.perf_counter(), kind(**inputs).run(cwd=own).outputs
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            print(
                f"{kind.__name__}: {time.perf_counter() - start:.1f} s; peak so far {peak:.2f} GB"
            )
            return outputs

        every = {"subjects": subjects, "features": [features] * n_subjects}
        placed = {
            "placed": timed(interfaces.PlaceSubjects, shared_time=sharing.time, **every).placed
        }
        labels, where = list(map(str, range(n_subjects))), Destination(name, {})
        isc = timed(interfaces.CorrelateSubjects, sharing=sharing, labels=labels, **placed).findings
        timed(interfaces.ExplainShared, correlated=isc, **placed)
        timed(interfaces.FindMoments, sharing=sharing, correlated=isc, destination=where, **placed)
        timed(interfaces.TrackSynchrony, sharing=sharing, destination=where, **placed)
        groups = Covariates.of_groups("group", ["ab"[n % 2] for n in range(n_subjects)])
        timed(interfaces.CompareSharing, grouping=groups, **placed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["brainiak", "scale"])
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--volumes", type=int, default=1500)
    arguments = parser.parse_args()
    if arguments.part == "brainiak":
        against_brainiak()
    else:
        at_scale(arguments.subjects, arguments.volumes)


if __name__ == "__main__":
    main()
