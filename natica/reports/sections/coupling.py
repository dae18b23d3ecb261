"""Covariates, groups and paired conditions in the voxelwise workflow."""

from natica.reports.blocks import heading
from natica.reports.differences import QUESTION, coupling_rows, coupling_table, of_coupling
from natica.reports.view import View

_NOTHING = "They are tested in the significant clusters, and there is none."


def tell(view: View) -> None:
    rows = coupling_rows(view.outputs, "coupling")
    view.part.answer(
        QUESTION, [_NOTHING] if rows is None else of_coupling(rows, view.settings.alpha)
    )


def draw(view: View) -> None:
    if (rows := coupling_rows(view.outputs, "coupling")) is not None:
        view.part.detail += [heading("Covariates"), coupling_table(rows, view.settings.alpha)]
