"""Holding a run's methods text and outputs against its graph."""

import re

from natica.outputs.naming import OUTPUT_NAME
from natica.reports.methods_text import citation, references
from natica.workflows import init_natica_wf, plan_analysis
from natica.workflows.declarations import declared_outputs, steps_of

# The text has each phrase if, and only if, the graph has one of its steps.
PHRASES = {
    "symmetric FastICA": "ICASSO SemiBlindICA",
    "steered by the features": "SemiBlindICA",
    "Deflation FastICA": "ConsistencyICA",
    "Infomax": "Infomax",
    "spectral EM": "SpectralEM",
    "by CCA with": "CCA",
    "multiset CCA": "MCCA",
    "joined in time": "ConcatenateInTime CorrelatedComponents",
    "correlated components": "CorrelatedComponents",
    "sliding windows": "TrackSynchrony",
    "jackknife": "CompareSharing",
    "(ISC)": "CorrelateSubjects",
    "joined in space": "ConcatenateInSpace",
    "were recovered by": "BackReconstruct",
    "template": "TemplateICA",
    "region of interest": "ROIMask",
    "best component": "BestComponents",
    "was correlated with each feature": "CorrelateVoxels",
    "two sets of features": "CompareMaps",
    "ridge regression": "EncodeComponents EncodeVoxels",
    "regularised CCA": "GuideFeatures",
    "on the Fisher-transformed correlations": "CorrelateCovariates RegionCovariates",
    "The contrasts": "ContrastFeatures ContrastVoxels",
    "an earlier analysis": "ConfirmFindings",
    "acoustic descriptors": "DescribeAudio DescribeStimulus",
    "kernel PCA": "KernelPCAFeatures",
}


def hold_against_graph(data, results):
    settings, out = results.settings, results.folder
    workflow = init_natica_wf(analysis=plan_analysis(data, out, settings))
    steps = {type(step).__name__: step for step in steps_of(workflow)}
    text, *cited = (out / "logs/methods.md").read_text().split("\n- ")
    wrong = [
        phrase
        for phrase, names in PHRASES.items()
        if (phrase in text) != any(name in steps for name in names.split())
    ]
    assert not wrong, text
    assert f"The data of {len(results.subjects)} subjects" in text and "(TR) of 2 s" in text
    band = settings.pass_band
    assert re.findall(r"from (\S+) to (\S+) Hz", text) == ([tuple(map(str, band))] if band else [])
    assert ("unit noise variance" in text) != settings.no_scale
    assert ("detrended" in text) != settings.no_detrend
    assert ("smoothed" in text) == bool(settings.smooth)
    is_whitened = (
        settings.test_version > 1 and settings.select_by == "p_study" and settings.is_blind
    )
    assert ("prewhitened for the test" in text) == is_whitened
    if "ICASSO" in steps:
        assert f"({steps['ICASSO'].inputs.nonlinearity}; " in text
        assert f"from {steps['ICASSO'].inputs.n_restarts} random starts" in text
    assert not re.search(r"[{}@]|motion energy|\bnan\b|None", text)
    named = [work for work in references().values() if citation(work) in text]
    assert sorted(named) == [line.strip() for line in cited]
    written = {found["declared"] for p in out.rglob("*") if (found := OUTPUT_NAME.search(p.name))}
    assert written <= declared_outputs(workflow)
    return text
