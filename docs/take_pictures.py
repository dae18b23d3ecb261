"""Take the manual's pictures from the demo's report: ``python docs/take_pictures.py``."""

import shutil
import subprocess
import sys
import tempfile
from io import BytesIO
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

DEMO = ("demo", "--workflow", "group-ica", "--stimulus", "film")
PARTS = {
    "findings": "#card-1",
    "browser": "#group .browser",
    "features": "#group figure:has(.grid)",
    "order": "#group img[alt*='eigenvalues']",
    "lags": "#group img[alt*='near lag zero']",
    "viewer": "#viewer",
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        subprocess.run([sys.executable, "-m", "natica", *DEMO, f"{folder}/demo"], check=True)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1120, "height": 1400})
        page.goto(next(Path(folder).rglob("report.html")).as_uri())
        for name, selector in PARTS.items():
            if name == "viewer":
                page.locator("#card-1 .view").first.click()
            picture = Image.open(BytesIO(page.locator(selector).first.screenshot()))
            picture.save(Path(__file__).with_name("pictures") / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
