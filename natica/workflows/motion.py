"""Testing the features against head motion."""

from natica.interfaces.infer.motion import CheckMotion
from natica.workflows.context import Sources


def add_motion_check(sources: Sources) -> None:
    """Of all subjects pooled. A subject's own ICA has a check of its own."""
    analysis = sources.analysis
    if sources.groups or (sources.mask and len(sources.subjects) > 1):
        check = CheckMotion(seed=analysis.settings.seed, destination=analysis.destination())
        inputs = {field: sources.everyone(field) for field in ("prepared", "features")}
        sources.add(check, "check_motion", None, **inputs)
