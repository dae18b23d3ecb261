"""Testing one subject's components against the features."""

from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, TraitedSpec, traits

from natica._util.wording import listing
from natica.interfaces import store
from natica.interfaces.base import Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.infer.cohort import (
    SELECTION_OPTIONS,
    BandInputs,
    DrawInputs,
    Respondent,
    Selection,
    SelectionInputs,
    VersionInputs,
    lag_advice,
    lag_table,
    long_table,
)
from natica.interfaces.infer.whitened import cohort_of
from natica.interfaces.specs import FindingsSpec
from natica.methods.arrays import Array
from natica.methods.infer.lag_check import FAR_LAG, LONGEST_LAG, chance_peak
from natica.methods.infer.lags import lag_curves
from natica.methods.infer.robustness import RUN_START
from natica.methods.nulls.surrogates import effective_frequencies
from natica.methods.temporal_basis import TemporalBasis
from natica.outputs.naming import component_names

__all__ = ["CorrelateFeatures", "SearchFeatures", "Selection"]


def cost_of_tests(size: Size, n_surrogates: int, n_subjects: int) -> Cost:
    """Of testing this many subjects' components against surrogates."""
    n_threads = min(size.subjects_at_once, n_subjects)
    values = n_surrogates * (4 * size.rank + 20 * size.order) + 4e7 * (1 + n_threads)
    values += 20 * n_subjects * size.n_basis  # bases, in the wide band too
    return Cost(values, 1 + 2 * n_subjects * n_surrogates * size.rank / 1e6, n_threads)


class _Inputs(SelectionInputs):
    decomposed = File(exists=True, mandatory=True, desc="from a separation")
    features = File(exists=True, mandatory=True, desc="from AlignFeatures")


class CorrelateFeatures(Interface):
    """Correlate one subject's time courses with its features, and select components."""

    input_spec = _Inputs
    output_spec = FindingsSpec
    uses = SELECTION_OPTIONS

    def cost(self, size: Size) -> Cost:
        return cost_of_tests(size, self.inputs.n_surrogates, 1)

    def _run(self) -> dict[str, Any]:
        inputs = self.inputs
        cohort = cohort_of([inputs.decomposed], [inputs.features], inputs)
        (columns,), _ = cohort.test(inputs)
        if cohort.names:
            self._statements += cohort.statements(inputs.selection)
        findings = subject_findings(
            cohort.subjects[0], columns, inputs.selection, cohort.in_time(0)
        )
        return {"findings": self._save(findings, "findings")}


class CohortInputs(DrawInputs, BandInputs):
    subjects = traits.Union(
        File(exists=True), traits.List(File(exists=True)), mandatory=True,
        desc="one subject's decomposition, or all subjects' with the same components",
    )  # fmt: skip
    features = traits.Union(
        File(exists=True), traits.List(File(exists=True)), mandatory=True,
        desc="from AlignFeatures, one for each subject",
    )  # fmt: skip

    def files(self) -> tuple[list[str], list[str]]:
        return np.ravel(self.subjects).tolist(), np.ravel(self.features).tolist()


class _SearchInputs(CohortInputs, VersionInputs):
    ranks = traits.Bool(False, usedefault=True, desc="use Spearman's r, in version 1")
    selection = traits.Instance(Selection, args=(), usedefault=True, desc="as for the test")


class _SearchOutputs(TraitedSpec):
    searched = File(exists=True, desc="for CorrelateFeatures, CorrelateGroup or PoolNetworks")


class SearchFeatures(Interface):
    """Draw the null of ``p_study`` at one order, so that a sweep can be corrected for all orders.

    With one order it is not needed. Give every order the inputs of its test.
    """

    input_spec = _SearchInputs
    output_spec = _SearchOutputs

    def cost(self, size: Size) -> Cost:
        return cost_of_tests(size, self.inputs.n_surrogates, size.n_subjects)

    def _run(self) -> dict[str, Any]:
        inputs = self.inputs
        subjects, features = inputs.files()
        cohort = cohort_of(subjects, features, inputs, inputs.ranks)
        return {"searched": self._save(cohort.search(), "searched")}


def subject_findings(
    subject: Respondent,
    columns: dict[str, Array],
    selection: Selection,
    in_time: tuple[dict[str, pd.DataFrame], list[str]] | None = None,
) -> store.Findings:
    """A subject's tables and warnings, from what `Cohort.test` and `Cohort.in_time` gave it."""
    names, basis = list(subject.features.names), subject.responses.basis
    selected = selection.passes(columns[selection.by], subject.kurtosis)
    table = long_table(names, **columns, selected=selected)
    counts = {"n_selected": int(selected.any(axis=1).sum())}
    if not names:
        return store.Findings({"correlations": table}, counts=counts)
    lags, notices = in_time or _lags(subject)
    untested = np.isfinite(columns["p_study"]).sum(axis=0) == 0
    notices += _feature_notices(subject, untested, bool(in_time) and selection.by == "p_study")
    if ((columns[selection.by] < selection.alpha) & ~selected).any():
        notices.append(
            "A significant component is not selected, as its map's kurtosis is not above "
            f"{selection.min_kurtosis:g}; see --min-kurtosis."
        )
    tables = {
        "correlations": table,
        "features": pd.DataFrame(subject.responses.features, columns=names),
        "featurespectra": _spectra(subject.features, basis),
        **lags,
    }
    return store.Findings(tables, subject.features.notices + tuple(notices), counts)


def no_null_notice(names: Any) -> str:
    return (
        f"No valid test is possible for {listing(names, 6)}, and nothing is claimed: too little of "
        f"it lies after the first {RUN_START:g} s of a run, where the brain responds to the start "
        "of the scan itself."
    )


def _lags(subject: Respondent) -> tuple[dict[str, pd.DataFrame], list[str]]:
    basis, names = subject.responses.basis, list(subject.features.names)
    step = max(float(np.median(basis.trs)), 0.5)
    n_lags = min(max(round(LONGEST_LAG / step), 2), min(n for _, n in basis.grids) // 4)
    lags = step * np.arange(-n_lags, n_lags + 1)
    curves = lag_curves(subject.responses, lags)
    notices = []
    for column, r in enumerate(np.abs(np.nan_to_num(curves)).max(axis=0)):
        lag, at_zero = lags[r.argmax()], r[n_lags]
        chance = chance_peak(subject.responses, column)
        if abs(lag) >= FAR_LAG and r.max() > max(chance, 1.15 * at_zero):
            notices.append(
                f"The best lag for {names[column]} is {lag:+g} s (|r| {r.max():.2f}, against "
                f"{at_zero:.2f} at zero). {lag_advice(lag)}"
            )
    return {"lags": lag_table(curves, lags, component_names(len(curves)), names)}, notices


def _feature_notices(subject: Respondent, untested: Array, has_periodic_null: bool) -> list[str]:
    cleaned, basis = subject.responses.features, subject.responses.basis
    raw = np.concatenate([run - run.mean(axis=0) for run in basis.split(subject.features.series)])
    kept = (basis.project(raw) ** 2).sum(axis=0) / np.maximum((raw**2).sum(axis=0), 1e-300)
    spread = np.array([effective_frequencies(column, basis) for column in cleaned.T])
    varies = spread > 0
    remarks = {
        "cannot be tested, as nothing is left after the filter and confounds": ~varies,
        "lose over half of their variance to the filter and confounds": varies & (kept < 0.5),
        "are nearly periodic, so that their p values are conservative and sensitive to timing "
        "errors": varies & (spread < 3) & (not has_periodic_null),
    }
    names = np.array(subject.features.names)
    notices = [
        f"Features that {text}: {listing(names[hit], 6)}."
        for text, hit in remarks.items()
        if hit.any()
    ]
    return notices + (
        [no_null_notice(names[untested & varies])] if (untested & varies).any() else []
    )


def _spectra(features: store.Features, basis: TemporalBasis) -> pd.DataFrame:
    """Each feature's share of power per frequency before the filter, averaged over runs."""
    runs = basis.on_grid(features.series)
    frequencies = np.fft.rfftfreq(len(runs[0]), basis.trs[0])[1:]
    power = np.zeros((len(features.names), len(frequencies)))
    for run, tr in zip(runs, basis.trs, strict=True):
        own = np.abs(np.fft.rfft(run - run.mean(axis=0), axis=0)) ** 2
        power += [np.interp(frequencies, np.fft.rfftfreq(len(run), tr), one) for one in own.T]
    shares = power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)
    return pd.DataFrame({
        "feature": np.repeat(np.array(features.names, object), len(frequencies)),
        "frequency": np.tile(frequencies, len(shares)),
        "power": shares.ravel(),
    })  # fmt: skip
