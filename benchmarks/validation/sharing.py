"""False findings of the tests of what subjects share, on real time courses.

    python -m benchmarks.validation.sharing [CASE ...] [--draws N]

The data are the sitcom of data_manifest/README.md, and the same 14 people at rest. Each draw takes
some of them, a stretch of time, and ten components by dual regression or thirty parcels.
"""

import argparse
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from benchmarks.validation.films import DATA, other_film
from natica.methods.arrays import Array, one_blas_thread, zscore
from natica.methods.infer.covariates import Covariate, Covariates, Pairing
from natica.methods.infer.differences import effects_on, pseudo_values
from natica.methods.infer.moments import find_moments
from natica.methods.infer.shared_time import SharedTime
from natica.methods.infer.stragglers import check_subjects
from natica.methods.infer.synchrony import follow_features, windowed_isc
from natica.methods.infer.viewings import Viewings
from natica.methods.pca import whiten
from natica.methods.reduce.correlated import correlated_components
from natica.methods.separate.stability import icasso
from natica.methods.temporal_basis import TemporalBasis, temporal_basis

ALPHA, BAND = 0.05, (0.008, 0.1)
Generator = np.random.Generator


@cache
def parcels(state: str) -> Array:
    """Viewers x seconds x parcels."""
    each = [zscore(np.load(path)) for path in sorted(DATA.glob(f"sitcom/sub-*_{state}.npy"))]
    return np.array([own[: min(map(len, each))] for own in each])


@cache
def courses(state: str) -> Array:
    whitened = whiten(np.linalg.qr(np.concatenate(parcels(state)), mode="r"), 10).whitened
    maps = icasso(whitened, n_restarts=10, seed=0).unmixing @ whitened
    return parcels(state) @ np.linalg.pinv(maps)


@cache
def basis_of(length: int, kept: range | None = None) -> TemporalBasis:
    kept = kept or range(length)
    positions, trend = np.array(kept), np.array(kept, float)[:, None]
    matrix = temporal_basis(length, 1.0, BAND, trend, positions)
    return TemporalBasis((matrix,), (1.0,), BAND, (positions,), (length,))


def viewings_of(subjects: list[Array], n_short: int = 0) -> Viewings:
    """The last ``n_short`` subjects stopped halfway."""
    whole = basis_of(len(subjects[0]))
    time, placed = SharedTime.of_orders(whole, [(0,)] * len(subjects)), []
    for number, own in enumerate(subjects):
        own = own[: len(own) // 2] if number >= len(subjects) - n_short else own
        placed.append(time.lay_out(number, basis_of(len(own)).clean(own), basis_of(len(own))))
    return Viewings.of(placed, time)


def stretch(rng: Generator, data: Array, n: int, length: int, apart: bool = False) -> list[Array]:
    """Of ``n`` people: the same seconds, a fifth of the time the first; or each one's own."""
    room = data.shape[1] - length
    starts = np.full(n, rng.integers(room + 1) * (rng.random() > 0.2))
    if apart:
        starts = (rng.integers(room) + rng.permutation(n) * (room // n)) % room
    columns = rng.permutation(data.shape[2])[:30]
    people = rng.permutation(len(data))[:n]
    return [data[one, at : at + length, columns].T for one, at in zip(people, starts, strict=True)]


def nothing_shared(
    rng: Generator, data: Callable[[], Array], n: int, length: int, n_short: int = 0, **how: bool
) -> dict[str, float]:
    viewings = viewings_of(stretch(rng, data(), n, length, **how), n_short)
    p = viewings.correlation().p
    moments = find_moments(viewings, ALPHA)
    return {"isc_p": np.mean(p < ALPHA), "isc_p_fwe": p.min() * len(p) < ALPHA,
            "moments": bool(moments)}  # fmt: skip


def held_out(rng: Generator, n: int) -> dict[str, float]:
    """At rest. A random rotation stands for the ICA."""
    mixing = np.linalg.svd(np.concatenate(parcels("rest"))[::7], full_matrices=False)[2][:40].T
    subjects = stretch(rng, parcels("rest") @ mixing, n, 300)
    viewings = viewings_of(subjects)
    found = correlated_components(viewings.series.astype(float), viewings.time.folds()[1], 10)
    turn, folds = np.linalg.qr(rng.standard_normal((10, 10)))[0], viewings.time.folds()[0]
    rates = {}
    for name, of in (
        ("fitted time", lambda own: own @ found.filters),
        ("held-out time", lambda own: found.held_out_courses(own, folds)),
    ):
        turned = Viewings.of((of(own) @ turn for own in viewings.series), viewings.time, True)
        tested = turned.correlation()
        rates[name], rates[f"ISC in {name}"] = tested.p.min() < ALPHA / 10, tested.isc.mean()
    rates["moments"] = bool(find_moments(turned, ALPHA))
    return rates


def differences(
    rng: Generator, sizes: tuple[int, int], own_films: bool = False, weaker: bool = False
) -> dict[str, float]:
    """With ``own_films``, the second group's film is the first's played backwards. If it is
    ``weaker``, it has noise added, so the groups do differ and age is tested beside them.
    """
    n, groups = sum(sizes), np.repeat([0, 1], sizes)
    subjects = stretch(rng, courses("film"), n, 300)
    for one in np.flatnonzero(groups):
        rest = stretch(rng, courses("rest"), 1, 300)[0]
        subjects[one] = subjects[one][::-1] if own_films else subjects[one]
        subjects[one] = zscore(subjects[one]) + weaker * zscore(rest)
    viewings = viewings_of(subjects)
    group, age = Covariate("group", tuple(groups), ("a", "b")), Covariate("age", rng.random(n))
    design = Covariates(tuple(range(n)), (group, age) if weaker else (group,), True)
    test = design.whole(age if weaker else group)[1]
    rates = {}
    for name, sums in (("ISC", viewings.pair_sums), ("ISFC", viewings.cross_sums)):
        values = pseudo_values(sums, range(n), (age if weaker else group).categories)
        (effect,), _ = effects_on(values, [test], 200, int(rng.integers(2**31)))
        rates[name] = np.nanmin(effect.p_fwe) < ALPHA
    return rates


def paired(rng: Generator) -> dict[str, float]:
    """Seven people, whose two sessions are those of two viewers of the same film."""
    subjects = stretch(rng, courses("film"), 14, 300)
    first, second = viewings_of(subjects[:7]), viewings_of(subjects[7:])
    test, rates = Pairing("", ("a", "b"), tuple(range(7)), ()).whole()[1], {}
    for name, sums in (("ISC", Viewings.pair_sums), ("ISFC", Viewings.cross_sums)):
        a, b = (pseudo_values(partial(sums, one), range(7)) for one in (first, second))
        (effect,), _ = effects_on(b - a, [test], 200, int(rng.integers(2**31)))
        rates[name] = np.nanmin(effect.p_fwe) < ALPHA
    return rates


def synchrony(rng: Generator, length: int, drifting: bool = False) -> dict[str, float]:
    """Against three features of another film, or of random walks while the viewers tire."""
    subjects = stretch(rng, courses("film"), 11, length)
    if drifting:
        own = stretch(rng, courses("film")[:, ::-1], 11, length, apart=True)
        subjects = [
            a + np.linspace(0, 1.5, length)[:, None] * b for a, b in zip(subjects, own, strict=True)
        ]
    viewings = viewings_of(subjects)
    features = np.resize(np.roll(other_film(), rng.integers(1000), axis=0), (length, 100))
    features = features[:, rng.permutation(100)[:3]]
    if drifting:
        features = rng.standard_normal((length, 3)).cumsum(axis=0)
    isc, seed = windowed_isc(viewings, 45), int(rng.integers(2**31))
    found = follow_features(isc, features, viewings.time, 45, 1000, seed)
    return {"p": np.mean(found.p < ALPHA), "p_study": np.nanmin(found.p_study) < ALPHA}


def flags(rng: Generator, n: int, length: int, late: int = 0) -> dict[str, float]:
    """Real viewers, some of whom may truly have dozed. With ``late``, the first is shifted."""
    subjects = stretch(rng, courses("film"), n, length + late)
    subjects = [own[:length] if not i else own[late:] for i, own in enumerate(subjects)]
    viewings = viewings_of(subjects)
    found = viewings.correlation()
    checked = check_subjects(viewings, found.isc * (found.p < ALPHA / 10), ALPHA)
    if late:
        return {"found": checked[0].flag == "shifted" and abs(checked[0].shift - late) <= 2}
    return {"flags": any(one.flag for one in checked)}


REST, FILM = partial(courses, "rest"), partial(courses, "film")
CASES: dict[str, Callable[[Generator], dict[str, float]]] = {
    "rest, 2 people": partial(nothing_shared, data=REST, n=2, length=300),
    "rest, 4 people": partial(nothing_shared, data=REST, n=4, length=300),
    "rest, 10 people": partial(nothing_shared, data=REST, n=10, length=300),
    "rest, 10 people, 2 minutes": partial(nothing_shared, data=REST, n=10, length=120),
    "rest, 6 of 10 stop halfway": partial(nothing_shared, data=REST, n=10, length=300, n_short=6),
    "rest, 30 parcels": partial(nothing_shared, data=partial(parcels, "rest"), n=10, length=300),
    "film, each another stretch": partial(nothing_shared, data=FILM, n=4, length=280, apart=True),
    "shared reduction, 4 at rest": partial(held_out, n=4),
    "shared reduction, 10 at rest": partial(held_out, n=10),
    "groups of 7 and 7": partial(differences, sizes=(7, 7)),
    "groups of 10 and 4": partial(differences, sizes=(10, 4)),
    "groups of 10 and 4, a film each": partial(differences, sizes=(10, 4), own_films=True),
    "age, groups of 10 and 4 with unequal ISC": partial(differences, sizes=(10, 4), weaker=True),
    "age, groups of 4 and 10 with unequal ISC": partial(differences, sizes=(4, 10), weaker=True),
    "paired, 7 people": paired,
    "synchrony, 5 minutes": partial(synchrony, length=300),
    "synchrony, 20 minutes": partial(synchrony, length=1200),
    "synchrony, 20 minutes, drifting": partial(synchrony, length=1200, drifting=True),
    "flags, 5 people, 5 minutes": partial(flags, n=5, length=300),
    "flags, 12 people, 5 minutes": partial(flags, n=12, length=300),
    "flags, 12 people, 15 minutes": partial(flags, n=12, length=900),
    "flags, one is 5 s late, 5 minutes": partial(flags, n=12, length=300, late=5),
}  # fmt: skip


def rates(case: str, n_draws: int, first_seed: int = 0) -> dict[str, float]:
    seeds = range(first_seed, first_seed + n_draws)
    rows = [CASES[case](np.random.default_rng([seed, 25])) for seed in seeds]
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="how a case's name begins")
    parser.add_argument("--draws", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    with one_blas_thread():
        for case in (one for one in CASES if one.startswith(tuple(arguments.cases) or "")):
            found = rates(case, arguments.draws, arguments.first_seed)
            cells = ", ".join(f"{name} {100 * rate:.1f}" for name, rate in found.items())
            print(f"| {case} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
