"""Inter-subject correlation over time, and its test against the features."""

from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import traits

from natica.interfaces import store
from natica.interfaces.base import Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.infer.cohort import DrawInputs
from natica.interfaces.infer.sharing import Placed, SharingInputs, cost_of_sharing, time_table
from natica.interfaces.specs import WrittenSpec
from natica.methods.infer.synchrony import follow_features, windowed_isc
from natica.outputs.naming import Destination
from natica.outputs.statements import Topic
from natica.outputs.writing import write_set


class _Inputs(SharingInputs, DrawInputs):
    seconds = traits.Float(45.0, usedefault=True, desc="the length of a window")
    destination = traits.Instance(Destination, mandatory=True, desc="where the files go")
    desc = traits.Str("synchrony", usedefault=True, desc="the desc entity of the files' names")


class TrackSynchrony(Interface):
    """Write each component's ISC in sliding windows, and how it correlates with each feature."""

    input_spec = _Inputs
    output_spec = WrittenSpec
    uses = "synchrony n_surrogates seed"
    writes = "synchrony"

    def cost(self, size: Size) -> Cost:
        own = cost_of_sharing(size)
        return Cost(own.values + (256 + size.order) * self.inputs.n_surrogates, 1 + 2 * own.seconds)

    def _run(self) -> dict[str, Any]:
        inputs, placed = self.inputs, store.load(self.inputs.placed, Placed)
        isc = windowed_isc(placed.viewings, inputs.seconds)
        known = np.isfinite(isc).any(axis=1)
        contents: dict[str, Any] = {
            "timeseries": time_table(inputs, isc, placed.names)[known],
            "summary": {"WindowSeconds": inputs.seconds},
        }
        text = "Synchrony was the ISC in sliding windows of {seconds} s [@simony2016; @song2021]."
        self._say(Topic.FURTHER, text, seconds=inputs.seconds)
        if placed.feature_names and known.sum() > 2:
            draws = inputs.seconds, inputs.n_surrogates, inputs.seed
            found = follow_features(isc, placed.features, placed.viewings.time, *draws)
            pairs = pd.MultiIndex.from_product(
                [placed.names, placed.feature_names], names=[placed.unit, "feature"]
            )
            table = pd.DataFrame({key: own.ravel() for key, own in vars(found).items()}, pairs)
            table["p_study"] = np.minimum(table["p_study"] * inputs.n_orders, 1)
            contents["correlations"] = table.reset_index()
            text = (
                "Its correlation with each feature's mean in the same windows was tested against "
                "{n} copies of the feature whose cosine transform had random signs, by the maximum "
                "statistic [@westfall1993]."
            )
            self._say(Topic.FURTHER, text, n=inputs.n_surrogates)
        return {"out_files": write_set(inputs.destination, inputs.desc, contents)}
