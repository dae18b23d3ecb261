import shutil
from xml.etree import ElementTree

from nipype import Workflow

from natica.engine import PlanRow, plan, write_graph
from natica.workflows.nodes import step
from tests.conftest import require
from tests.engine.toys import Add, study


def test_subjects_fold_whatever_their_labels(out):
    assert plan(study(out, ("01", "pilotB", "wf"))) == [
        PlanRow("subject.sum.first", 3, 1, 0.35, 15),
        PlanRow("subject.sum.second", 3, 1, 0.35, 0),
        PlanRow("group", 1, 1, 0.35, 0),
    ]


def test_runs_and_orders_fold_and_show_the_largest_need():
    top = Workflow("top_wf")
    for order in (1, 2, 4):
        inner = Workflow(f"order_{order:03d}_wf")
        needs = {"values": order * 2**28, "seconds": order, "n_threads": order}
        inner.add_nodes([step(Add(), f"fit_run{run}", **needs) for run in (1, 2)])
        top.add_nodes([inner])
    assert plan(top) == [PlanRow("order.fit_run", 6, 4, 4.35, 14)]


def test_a_hundred_subjects_make_three_boxes(out):
    require(shutil.which("dot"), "needs Graphviz")
    assert write_graph(study(out, [f"{n:03d}" for n in range(100)]), out) == []
    picture = ElementTree.parse(out / "graph.svg")
    texts = {" ".join(text.text.split()) for text in picture.iterfind(".//{*}text")}
    times = "\N{MULTIPLICATION SIGN}"
    assert texts == {"each subject: sum", f"first {times} 100", f"second {times} 100", "group"}
    assert '"subject.sum.second" -> "group"' in (out / "graph.dot").read_text()


def test_without_graphviz_there_is_a_notice_and_no_old_picture(out, monkeypatch):
    out.mkdir()
    (out / "graph.svg").touch()
    monkeypatch.setenv("PATH", "")
    (notice,) = write_graph(study(out), out)
    assert "Graphviz is not installed" in notice
    assert [path.name for path in out.iterdir()] == ["graph.dot"]
