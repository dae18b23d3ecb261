"""The test of an earlier analysis's findings."""

from natica.interfaces.infer.confirm import ConfirmFindings
from natica.workflows.context import Sources


def add_confirmation(sources: Sources) -> None:
    analysis, settings = sources.analysis, sources.analysis.settings
    if analysis.earlier and sources.groups:
        interface = ConfirmFindings(
            findings=list(analysis.earlier.findings),
            alpha=settings.alpha,
            n_surrogates=settings.n_surrogates,
            seed=settings.seed,
            destination=analysis.destination(),
        )
        data = {field: sources.everyone(field) for field in ("prepared", "features")}
        sources.add(interface, "confirm", None, subjects=sources.groups[0].courses, **data)
