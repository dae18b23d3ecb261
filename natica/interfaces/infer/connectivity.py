"""The tables of connectivity between components (Jafri et al. 2008; Simony et al. 2016)."""

import numpy as np
import pandas as pd

from natica.methods.arrays import Array, correlate
from natica.methods.infer.group_tests import agreement
from natica.methods.infer.significance import fisher_z
from natica.methods.infer.viewings import Viewings
from natica.outputs.naming import component_names


def connectivity_tables(
    time_courses: list[Array], viewings: Viewings | None, made_to_agree: bool
) -> list[pd.DataFrame]:
    """Each subject's table and then the group's, with a row for each pair of components.

    ISFC needs ``viewings``. Time courses that were ``made_to_agree`` get neither that nor an
    interval over subjects.
    """
    names = np.array(component_names(time_courses[0].shape[1]), object)
    pairs = np.triu_indices(len(names), 1)
    keys = {"component_a": names[pairs[0]], "component_b": names[pairs[1]]}
    each = np.array([correlate(own, own)[pairs] for own in time_courses])
    mean = np.tanh(fisher_z(each).mean(axis=0))
    group = {"fnc": mean} | dict.fromkeys(("fnc_low", "fnc_high", "isfc"), np.nan)
    if not made_to_agree:
        spread = agreement(each, mean)
        group |= {"fnc_low": spread["r_low"], "fnc_high": spread["r_high"]}
        if viewings:
            group["isfc"] = viewings.connectivity()[pairs]
    return [*(pd.DataFrame(keys | {"fnc": own}) for own in each), pd.DataFrame(keys | group)]
