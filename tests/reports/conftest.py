import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.conftest import require

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    require(chromium := shutil.which("chromium"), "no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def page(browser):
    """Opens a report on a laptop's screen, and fails on any error or request."""
    faults, local = [], ("data:", "file:", "blob:")
    with browser.new_context(offline=True, viewport={"width": 1280, "height": 800}) as context:
        tab = context.new_page()
        tab.set_default_timeout(20_000)
        tab.on("console", lambda message: faults.append(message.text))
        tab.on("pageerror", faults.append)
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        tab.on(
            "request", lambda request: request.url.startswith(local) or faults.append(request.url)
        )

        def visit(out):
            tab.goto((out / "report.html").as_uri())
            assert tab.evaluate("[...document.images].filter(i => !i.naturalWidth).length") == 0
            assert "could not be drawn" not in tab.content()
            return tab

        yield visit
    assert faults == []
