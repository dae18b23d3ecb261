"""What the sections on a group's components and on matched networks share."""

from natica.outputs.results import Outputs
from natica.reports.blocks import Block
from natica.reports.figures import group_charts


def pooled_lags(outputs: Outputs, desc: str) -> list[Block]:
    return (
        [group_charts.pooled_lags(outputs.table(desc, "lags"))] if outputs.has(desc, "lags") else []
    )


def at_order(order: int | None) -> str:
    return "" if order is None else f" at order {order}"
