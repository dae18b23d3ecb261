"""The manual's examples run, and its links and reference are true."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from natica.cli.main import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data_manifest/README.md", *sorted(ROOT.glob("docs/*.md"))]
RUN = runpy.run_path(ROOT / "docs/run_pages.py")


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("first-study", "planted is followed by one network,"),
        ("python", "ica_000"),
        ("interfaces", "mine/_nonlinearity_gauss/sub-01/func/sub-01_"),
        ("features", "Brightness"),
    ],
)
def test_the_examples_run(tmp_path, name, printed):
    assert printed in RUN["run_examples"](ROOT / "docs" / f"{name}.md", tmp_path)


def test_every_command_shown_parses():
    lines = [line for page in PAGES for line in RUN["blocks"](page, "sh").splitlines()]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("natica ")
    ]
    assert len(commands) > 10
    assert all(build_parser().parse_args(words).handler for words in commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_options_page_is_up_to_date():
    written = runpy.run_path(ROOT / "docs/write_options.py")["page"]()
    assert (ROOT / "docs/options.md").read_text() == written, "run make docs"
