"""Writing decompositions, and the tables that span several orders."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, traits

from natica.inputs.model import Mask, Regions
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.specs import WrittenSpec, further_findings
from natica.methods.arrays import Array, cross_product
from natica.methods.decomposition import Decomposition
from natica.methods.describe.unfiltered import Spectra
from natica.outputs.naming import Destination, component_names
from natica.outputs.peaks import ClusterTable
from natica.outputs.statements import Topic
from natica.outputs.writing import write_set

ON_ORDERS = "The decomposition was made at each of the orders {orders}."
_LEADING_METRICS = ("iq", "kurtosis", "variance_explained")


class _DestinationInputs(InputSpec):
    destination = traits.Instance(Destination, mandatory=True, desc="where the files go")


class _Inputs(_DestinationInputs):
    decomposed = File(exists=True, mandatory=True, desc="from a separation or BackReconstruct")
    findings = File(exists=True, desc="from CorrelateFeatures or CorrelateGroup")
    described = File(exists=True, desc="from DescribeComponents or DescribeGroup")
    further = further_findings()
    notices = traits.List(traits.Str, usedefault=True, desc="further warnings for the sidecar")
    regions = traits.Instance(Regions, desc="an atlas to name the clusters")
    desc = traits.Str("ica", usedefault=True, desc="the desc entity of the files' names")


class WriteDecomposition(Interface):
    """Maps, time courses, metrics and findings under their BIDS names.

    Under ``iterables`` or in a MapNode, copies that share a destination get a subfolder each.

    >>> from natica.interfaces import ICASSO
    >>> from natica.simulation.examples import example_files
    >>> ica = ICASSO(in_file=example_files() / "sub-01_bold.nii.gz", n_components=3, n_restarts=2)
    >>> write = WriteDecomposition(destination=Destination("out", {"sub": "01"}))
    >>> written = write.run(decomposed=ica.run().outputs.decomposed).outputs.out_files
    >>> any(file.endswith("sub-01_desc-ica_components.nii.gz") for file in written)
    True
    """

    input_spec = _Inputs
    output_spec = WrittenSpec
    writes = "ica"

    def cost(self, size: Size) -> Cost:
        return Cost(2 * size.order * size.n_voxels, seconds=size.order * size.n_voxels / 5e6)

    def _run(self) -> dict[str, Any]:
        decomposed = store.load(self.inputs.decomposed, store.Decomposed)
        path = self._given("findings")
        findings = store.load(path, store.Findings) if path else store.Findings()
        found, names = decomposed.decomposition, component_names(len(decomposed.decomposition.maps))
        contents = component_outputs(found)
        contents |= {key: _named(table, names) for key, table in found.tables.items()}
        findings = replace(findings, tables={"metrics": contents["metrics"]} | findings.tables)
        findings = findings.joined(self._given("further"))
        contents |= findings.tables
        if "correlations" in contents:
            table = ClusterTable(decomposed.mask, self._given("regions"), "component")
            for name in contents["correlations"].query("selected")["component"].unique():
                table.add_component(np.asarray(found.maps[names.index(name)]), name)
            contents["clusters"] = table.table()
        inputs, path = self.inputs, self._given("described")
        described = store.load(path, store.Described) if path else store.Described({})
        contents["metrics"] = contents["metrics"].assign(**described.columns)
        if described.spectra:
            contents["spectra"] = _spectra_table(described.spectra, names)
        notices = [*found.details.get("Notices", []), *findings.notices]
        notices += [*inputs.notices, *described.notices]
        contents["decomposition"] = found.details | described.details | {"Notices": notices}
        return {"out_files": write_set(inputs.destination, inputs.desc, contents, decomposed.mask)}


def component_outputs(found: Decomposition) -> dict[str, Any]:
    """The maps, the time courses and the metrics, by the suffix of their files."""
    names = component_names(len(found.maps))
    metrics = {name: found.metrics[name] for name in _LEADING_METRICS} | found.metrics
    return {
        "components": np.asarray(found.maps),
        "mixing": pd.DataFrame(found.time_courses, columns=names),
        "metrics": pd.DataFrame({"component": names} | metrics),
    }


def _spectra_table(spectra: Spectra, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({
        "component": np.repeat(np.array(names, object), len(spectra.frequencies)),
        "frequency": np.tile(spectra.frequencies, len(names)),
        "power": spectra.power.ravel(),
    })  # fmt: skip


def _named(columns: dict[str, Array], names: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    if "component" in table:
        table["component"] = np.array(names)[table["component"]]
    return table


class _OrdersInputs(_DestinationInputs):
    decomposed = traits.List(File(exists=True), mandatory=True, desc="order by order")
    findings = traits.List(File(exists=True), mandatory=True, desc="order by order")
    orders = traits.List(traits.Int, mandatory=True, desc="rising")


class CompareOrders(Interface):
    """PIII's six figures for each order, summed or averaged over the decompositions at it.

    With one decomposition per order, also each component's closest map at the order below.
    """

    input_spec = _OrdersInputs
    output_spec = WrittenSpec
    writes = "orders"

    def cost(self, size: Size) -> Cost:
        return Cost(2 * size.order * size.n_voxels, seconds=len(self.inputs.orders) / 4)

    def _run(self) -> dict[str, Any]:
        orders = self.inputs.orders
        decomposed = np.reshape(self.inputs.decomposed, (len(orders), -1))
        findings = np.reshape(self.inputs.findings, (len(orders), -1))
        rows = [_figures(*level) for level in zip(orders, decomposed, findings, strict=True)]
        self._say(Topic.ORDER, ON_ORDERS, orders=", ".join(map(str, orders)))
        contents = {"figures": pd.DataFrame(rows)}
        if decomposed.shape[1] == 1:
            steps = pairwise(zip(orders, decomposed[:, 0], strict=True))
            contents["hierarchy"] = pd.concat(_parents(*low, *high) for low, high in steps)
        return {"out_files": write_set(self.inputs.destination, "orders", contents)}


def _figures(order: int, decomposed: Array, findings: Array) -> dict[str, Any]:
    found = [store.load_without_maps(path).decomposition for path in decomposed]
    details = pd.DataFrame([one.details for one in found])
    details = details.reindex(columns=["Restarts", "ConvergedRestarts", "Iterations"])
    iterations = details["Iterations"].explode().astype(float)
    iq = pd.Series(np.concatenate([one.metrics["iq"] for one in found]))
    counts = pd.DataFrame([store.load(path, store.Findings).counts for path in findings])
    counts = counts.reindex(columns=["n_selected", "n_common", "active_voxels"])
    return {
        "order": order,
        "n_restarts": details["Restarts"].sum(min_count=1),
        "n_converged": details["ConvergedRestarts"].sum(min_count=1),
        "iterations_mean": iterations.mean(),
        "iterations_sd": iterations.std(),
        "iq_mean": iq.mean(),
        "iq_sd": iq.std(),
        **counts.sum(min_count=1),
    }


def _parents(lower: int, lower_path: str, order: int, path: str) -> pd.DataFrame:
    parents, maps = (
        store.load(one, store.Decomposed).decomposition.maps for one in (lower_path, path)
    )
    r = np.abs(cross_product(maps, parents)) / maps.shape[1]
    return pd.DataFrame({
        "order": order,
        "component": component_names(len(maps)),
        "parent_order": lower,
        "parent": np.array(component_names(len(parents)))[r.argmax(axis=1)],
        "r": r.max(axis=1),
    })  # fmt: skip


class _BestInputs(_DestinationInputs):
    findings = traits.List(File(exists=True), mandatory=True, desc="from BestComponents, per order")
    maps = traits.List(File(exists=True), mandatory=True, desc="from BestComponents, per order")
    mask = File(exists=True, mandatory=True, desc="from CommonMask")


class WriteBest(Interface):
    """The best components of all orders in one table, with a map for each row."""

    input_spec = _BestInputs
    output_spec = WrittenSpec
    writes = "best"

    def _run(self) -> dict[str, Any]:
        orders = [store.load(path, store.Findings) for path in self.inputs.findings]
        maps = np.concatenate([store.load(path, np.ndarray) for path in self.inputs.maps])
        contents: dict[str, Any] = {"statmap": maps} if len(maps) else {}
        contents |= {key: pd.concat(one.tables[key] for one in orders) for key in orders[0].tables}
        contents["summary"] = {"Notices": orders[0].notices}
        mask = store.load(self.inputs.mask, Mask)
        return {"out_files": write_set(self.inputs.destination, "best", contents, mask)}
