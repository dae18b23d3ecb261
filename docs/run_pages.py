"""Run the manual's question pages, and keep the figure that each one makes.

A page's ``sh`` and ``python`` blocks run in an empty folder, and must print each line of its
``text`` blocks.
"""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import gaussian_filter1d

from natica.methods.arrays import zscore
from natica.methods.nulls.phases import phase_scramble

DOCS = Path(__file__).parent
FIGURES = {
    "replication": "out/figures/ica_*.png",
    "which-feature": "out/figures/ica_*.png",
    "which-networks": "out/figures/ica_*.png",
    "differences": "differences.png",
}


def blocks(page: Path, language: str) -> str:
    return "".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))


def run_examples(page: Path, folder: Path) -> str:
    """What they print."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = ""
    for language, program in (("sh", ["bash", "-ec"]), ("python", [sys.executable, "-c"])):
        command, env = [*program, blocks(page, language)], os.environ | {"PATH": path}
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{page} failed:\n{done.stderr}")
        printed += done.stdout
    return printed


def run_page(name: str) -> None:
    page = DOCS / f"{name}.md"
    with tempfile.TemporaryDirectory() as folder:
        printed = run_examples(page, Path(folder))
        if missing := [line for line in blocks(page, "text").splitlines() if line not in printed]:
            raise RuntimeError(f"{page} did not print {missing}, but:\n{printed}")
        first = min(Path(folder).glob(FIGURES[name]), key=lambda path: path.stat().st_mtime_ns)
        picture = Image.open(first).convert("RGB")
        picture.thumbnail((1200, 1200))
        picture.save(DOCS / "pictures" / f"{name}.png", optimize=True)


def explain_p_study() -> None:
    """20 networks against 10 features, all of them smooth noise."""
    rng, n = np.random.default_rng(0), 300
    networks, features = (gaussian_filter1d(rng.normal(size=(n, k)), 2, 0) for k in (20, 10))
    copies = [features, *(phase_scramble(features, [slice(n)], rng) for _ in range(2000))]
    r = np.abs([zscore(networks).T @ zscore(one) / n for one in copies]).reshape(len(copies), -1)
    best, one_pair, whole_search = r[0].max(), r[1:, r[0].argmax()], r[1:].max(axis=1)
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    axes = figure.subplots()
    for name, null, colour, title in (
        ("p", one_pair, "#9aa3ad", "one network and one feature"),
        ("p_study", whole_search, "#2563a8", "the best of 20 networks and 10 features"),
    ):
        text = f"{title}: {name} = {(1 + np.sum(null >= best)) / (1 + len(null)):.2g}"
        axes.hist(null, np.linspace(0, 0.6, 61), color=colour, alpha=0.8, label=text)
    axes.axvline(best, color="#d1492e", label="the best r in the data")
    axes.set(xlabel="|r| by chance", yticks=[], xlim=(0, 0.6))
    axes.spines[["left", "top", "right"]].set_visible(False)
    figure.legend(loc="outside upper left", frameon=False)
    figure.savefig(DOCS / "pictures/p_study.png", dpi=130)


if __name__ == "__main__":
    explain_p_study()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run_page, FIGURES))
