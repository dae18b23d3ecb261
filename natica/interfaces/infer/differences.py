"""Testing covariates, groups and paired conditions on ISC and ISFC."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, traits

from natica.interfaces import store
from natica.interfaces.base import Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.infer.covariates import effect_columns
from natica.interfaces.infer.sharing import Placed, PlacedInputs, cost_of_sharing
from natica.interfaces.specs import FindingsSpec
from natica.methods.arrays import Array
from natica.methods.infer.covariates import Covariates, Pairing
from natica.methods.infer.differences import effects_on, pseudo_values
from natica.methods.infer.viewings import Viewings
from natica.methods.nulls.permutation import LinearTest
from natica.outputs.statements import Topic

_MOST_CONNECTED = 500


class _Inputs(PlacedInputs):
    covariates = traits.Instance(Covariates, desc="what differs between the subjects")
    grouping = traits.Instance(Covariates, desc="two groups, compared without the covariates")
    pairing = traits.Instance(Pairing, desc="two conditions to compare within the subjects")
    conditions = traits.List(File(exists=True), usedefault=True, desc="each one's PlaceSubjects")
    n_permutations = traits.Int(1000, usedefault=True, desc="shuffles of the subjects")
    seed = traits.Int(0, usedefault=True, desc="the random seed")


class CompareSharing(Interface):
    """Test whether ISC, and ISFC between components, go with covariates or a condition."""

    input_spec = _Inputs
    output_spec = FindingsSpec
    uses = "covariates paired group_by n_permutations seed"

    def cost(self, size: Size) -> Cost:
        own, pairs = cost_of_sharing(size), size.n_subjects * min(size.order, _MOST_CONNECTED) ** 2
        return Cost(own.values + 5 * pairs, own.seconds + pairs * self.inputs.n_permutations / 1e9)

    def _run(self) -> dict[str, Any]:
        placed, notices = store.load(self.inputs.placed, Placed), []
        tables: list[pd.DataFrame] = []
        names, unit = np.array(placed.names, object), placed.unit
        if len(names):
            tables += self._tables(placed, Viewings.pair_sums, {unit: names}, "isc")
        if 1 < len(names) <= _MOST_CONNECTED:
            a, b = np.triu_indices(len(names), 1)
            keys = {unit: names[a], f"{unit}_b": names[b]}
            tables += self._tables(placed, Viewings.cross_sums, keys, "isfc")
        elif len(names) > 1:
            notices.append(f"ISFC is compared among at most {_MOST_CONNECTED} {unit}s.")
        if self._given("pairing") and not self.inputs.conditions:
            notices.append("ISC is not compared: subjects share no time in one of the conditions.")
        if not tables:
            return {"findings": self._save(store.Findings({}, tuple(notices)), "findings")}
        table = pd.concat(tables, ignore_index=True)
        notices += [
            f"ISC is not tested against {name}: each category needs three subjects who share time."
            for name, p in table.groupby("covariate", sort=False)["p"]
            if p.isna().all()
        ]
        text = (
            "The effects of {names} on ISC and on ISFC were tested by {n} permutations of whole "
            "subjects [after @chen2016], as jackknife pseudo-values within each category or "
            "condition, corrected over time courses or their pairs."
        )
        tested = ", ".join(table["covariate"].unique())
        self._say(Topic.FURTHER, text, names=tested, n=self.inputs.n_permutations)
        findings = store.Findings({"covariates": table}, tuple(notices))
        return {"findings": self._save(findings, "findings")}

    def _tables(
        self, placed: Placed, sums: Callable[..., Any], keys: dict[str, Array], measure: str
    ) -> Iterator[pd.DataFrame]:
        inputs = self.inputs

        def tested(name: str, tests: Sequence[tuple[str, LinearTest]], values: Array) -> Any:
            family = [test for _, test in tests]
            effects, sizes = effects_on(values, family, inputs.n_permutations, inputs.seed)
            for (contrast, test), effect in zip(tests, effects, strict=True):
                columns = effect_columns(name, contrast, test, effect)
                columns |= {"dof": test.dof[1] - len(values) + sizes, "n_subjects": sizes}
                (unit, own), *partner = keys.items()
                leading = {unit: own, "feature": measure}
                yield pd.DataFrame(leading | columns | dict(partner) | {"measure": measure})

        for design in filter(None, map(self._given, ("covariates", "grouping"))):
            for one, tests in replace(design, unequal_variances=True).families():
                of_all = partial(sums, placed.viewings)
                yield from tested(
                    one.name, tests, pseudo_values(of_all, design.subjects, one.categories)
                )
        if (pairing := self._given("pairing")) and inputs.conditions:
            first, second = (
                pseudo_values(partial(sums, store.load(path, Placed).viewings), pairing.subjects)
                for path in inputs.conditions
            )
            yield from tested(pairing.name, [pairing.whole()], second - first)
