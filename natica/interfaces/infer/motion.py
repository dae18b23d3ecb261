"""Whether the head moves with the stimulus, which would let motion pass for a response."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, InputMultiObject, traits

from natica._util.wording import listing
from natica.inputs.confounds import MOTION_SERIES
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.infer.cohort import clips_of
from natica.interfaces.specs import WrittenSpec
from natica.methods.infer.lags import best_lags, lag_curves, pooled_r
from natica.methods.infer.search import LAGS, search_features
from natica.methods.infer.significance import Responses, clean_features
from natica.outputs.naming import Destination
from natica.outputs.statements import Topic
from natica.outputs.writing import write_set

DESC = "analysisMOTION"
_N_SURROGATES = 1000
_ALPHA = 0.05


class _Inputs(InputSpec):
    prepared = InputMultiObject(File(exists=True), mandatory=True, desc="one for each subject")
    features = InputMultiObject(File(exists=True), mandatory=True, desc="one for each subject")
    seed = traits.Int(0, usedefault=True, desc="the random seed")
    destination = traits.Instance(Destination, mandatory=True, desc="where the files go")


class _Outputs(WrittenSpec):
    notices = traits.List(traits.Str, desc="a warning, if any feature follows the motion")


class CheckMotion(Interface):
    """Test the features against head motion as they are tested against components.

    Several subjects are pooled. Nothing is written where no run has motion parameters.
    """

    input_spec = _Inputs
    output_spec = _Outputs
    uses = "seed"
    writes = "analysis"

    def cost(self, size: Size) -> Cost:
        values = 4 * size.n_subjects * size.n_basis + 4e7
        return Cost(values, seconds=size.n_subjects * (0.05 + size.rank / 1000))

    def _run(self) -> dict[str, Any]:
        table, contents, notices = self._test(), {}, []
        if table is not None:
            self._say(Topic.CHECK, "As a check, the features were also tested against head motion.")
            notices = _warn(table, len(self.inputs.prepared))
            contents = {"motion": table, "summary": {"Notices": notices}}
        return {"out_files": write_set(self.inputs.destination, DESC, contents), "notices": notices}

    def _test(self) -> pd.DataFrame | None:
        """Per feature, the series of motion that comes closest."""
        subjects, features = [], []
        pairs = zip(self.inputs.prepared, store.load_features(self.inputs.features), strict=True)
        for path, own in pairs:
            prepared = store.load(path, store.Prepared)
            if prepared.motion is None or not prepared.motion.any() or not own.names:
                continue
            basis = deepcopy(prepared.basis)
            motion = clean_features(prepared.motion, basis)
            if motion.any():
                subjects.append(Responses(motion, clean_features(own.series, basis), basis))
                features.append(own)
        if not subjects:
            return None
        clips = clips_of(features, [subject.basis for subject in subjects])
        _, search = search_features(
            subjects, n_surrogates=_N_SURROGATES, seed=self.inputs.seed, clips=clips
        )
        curves = np.array([lag_curves(subject, LAGS) for subject in subjects])
        lag, r = best_lags(pooled_r(curves, subjects), LAGS)
        closest = np.nan_to_num(search.surprise, nan=-1).argmax(axis=0)
        cells = closest, np.arange(len(closest))
        return pd.DataFrame({
            "feature": np.array(features[0].names, object),
            "motion": np.array(MOTION_SERIES, object)[closest],
            "lag": lag[cells],
            "r_lag": r[cells],
            "p_study": search.p_study()[cells],
        })  # fmt: skip


def _warn(table: pd.DataFrame, n_subjects: int) -> list[str]:
    hits = table[table["p_study"] < _ALPHA].sort_values("p_study", kind="stable")
    if hits.empty:
        return []
    named = (
        f"{row.feature} (r = {row.r_lag:.2f} with {row.motion}, corrected p = {row.p_study:.2g})"
        for row in hits.itertuples()
    )
    return [
        f"{'Over all subjects, head' if n_subjects > 1 else 'Head'} motion correlates with "
        f"{listing(named)}. A finding on such a feature may be a motion artefact: look at its map, "
        "and see whether it remains with --confounds motion24."
    ]
