"""Each network whole, from the written outputs: what a card of the report and a figure show."""

from natica.outputs.naming import STIMULUS
from natica.outputs.pieces import LOADINGS
from natica.outputs.results import Outputs, Results
from natica.reports.headline import makeups
from natica.reports.networks.model import Network
from natica.reports.networks.of_components import of_components
from natica.reports.networks.of_maps import of_maps


def networks_in(outputs: Outputs, results: Results) -> list[Network]:
    """Of a subject or of the group: the findings, the clearest first, and then what else to see."""
    found = of_components if results.settings.decomposes else of_maps
    networks, made = found(outputs, results), makeups(results.folder / STIMULUS / LOADINGS)
    for one in networks:
        one.facts[:0] = [(e.name, made[e.name]) for e in one.drawn if e.name in made]
    return sorted(networks, key=lambda one: not one.is_finding)
