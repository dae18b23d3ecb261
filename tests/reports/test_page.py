"""The report in a real browser, used as a reader would."""

import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from pypdf import PdfReader

import natica
from natica.reports.page import write_report
from tests import tiny
from tests.commands import analyse, natica_main
from tests.geometry import anatomies, builders
from tests.planted import slow_noise
from tests.watched import ONSET, SCENES, film, watched

pytestmark = pytest.mark.xdist_group("page")

NAMES = ["<img src=x onerror=alert(1)></script>", "=SUM(A1) $\\frac{ {{7*7}} $", "NA"]
FORMATS = Path(__file__).parents[1] / "formats"
OPEN_ALL = "document.querySelectorAll('details').forEach(d => d.open = true)"


@pytest.fixture(scope="module")
def volumes(simulated, tmp_path_factory):
    """Three subjects' own decompositions in MNI space, and the network that they share."""
    out = tmp_path_factory.mktemp("volumes") / "out"
    return analyse(simulated, out, "--participant-label", "01", "02", "03", "--n-components", 6)


def reading(tab, pattern):
    """The viewer's line, once it matches."""
    expect(tab.locator("#viewer output")).to_contain_text(re.compile(pattern))
    return tab.locator("#viewer output").inner_text()


def value_in(line):
    return float(re.search(r"[zr] = (-?\d+\.\d+)", line)[1])


def look_over(tab):
    """Every button opens a map; nothing is wider than the page; axe-core finds no fault."""
    tab.evaluate(OPEN_ALL)
    assert tab.evaluate("document.documentElement.scrollWidth") <= 1280
    lost = "[...document.querySelectorAll('main [data-map]')].filter(one => !owners.get("
    assert (
        tab.evaluate(
            lost + "one.closest('[data-owner]').dataset.owner).has(one.dataset.map)).length"
        )
        == 0
    )
    tab.evaluate(
        "document.querySelectorAll('#subjects > details').forEach((d, n) => n && d.remove())"
    )
    found = Axe().run(tab)
    assert not found.violations_count, found.generate_report()


def test_from_a_finding_to_a_named_place_in_one_subject(volumes, page):
    tab = page(volumes.folder)
    card = tab.locator(".card").first
    assert card.locator("h3").inner_text() == "Bilateral superior temporal"
    assert (box := card.locator(".course").bounding_box())["y"] + box["height"] < 800
    assert card.locator("[data-subject]").count() == 3 and "not checked for" in card.inner_text()
    card.get_by_role("button", name="in the viewer").click()
    place = reading(tab, r"superior temporal .*mm: z = ").split(":")[0]
    tab.get_by_label("Threshold").fill("3.5")
    tab.locator("#viewer [name=owner]").select_option("sub-02")
    members = volumes.group.table("matched", "members").set_index(["network", "subject"])
    own = members.loc[volumes.group.table("common", "networks")["network"][0], "sub-02"]
    expect(tab.locator("#viewer [name=map]")).to_have_value(f"ica/{own['component']}")
    expect(tab.get_by_label("Threshold")).to_have_value("3.5")

    image = volumes.subjects["02"].image("ica", "components")

    def check(line, component):
        mm = [int(one) for one in re.search(r"(-?\d+), (-?\d+), (-?\d+) mm", line).groups()]
        voxel = nib.affines.apply_affine(np.linalg.inv(image.affine), mm).round().astype(int)
        truth = image.dataobj[(*voxel, int(component[-3:]))]
        assert abs(value_in(line)) == pytest.approx(abs(truth), abs=0.15)
        return line

    assert check(reading(tab, "z = "), own["component"]).startswith(place)
    other = "ica_005" if own["component"] != "ica_005" else "ica_004"
    tab.locator("#viewer [name=map]").select_option(f"ica/{other}")
    assert abs(value_in(check(reading(tab, r"z = -?[0-2]\."), other))) < 2.3
    tab.get_by_label("axial section").press("ArrowUp")
    assert not check(reading(tab, "z = "), other).startswith(place)
    assert not Axe().run(tab).violations_count
    tab.keyboard.press("Escape")
    expect(card.get_by_role("button", name="in the viewer")).to_be_focused()
    look_over(tab)


def test_the_keyboard_reaches_everything_and_keeps_its_own_keys(volumes, page):
    tab = page(volumes.folder)
    tab.evaluate("document.querySelector('#subjects > details').open = true")
    reachable = "a, button, input, select, summary, [tabindex]"
    n_stops = tab.evaluate(
        f"(window.stops = new Set([...document.querySelectorAll('{reachable}')].filter(e => "
        "e.checkVisibility()))).size"
    )
    tab.evaluate("addEventListener('focusin', (event) => stops.delete(event.target))")
    for _ in range(n_stops):
        tab.keyboard.press("Tab")
    assert n_stops > 40 and tab.evaluate("stops.size") == 0
    row = tab.locator(".list tbody button").first
    row.press("Enter")
    reading(tab, "z = ")
    tab.keyboard.press("Escape")
    for target in (row, tab.locator(".course").first):
        for key in ("PageDown", "Tab", "f", "c", "p"):
            event = (
                "new KeyboardEvent('keydown', "
                f"{{key: '{key}', ctrlKey: {int(len(key) == 1)}, bubbles: true, cancelable: true}})"
            )
            assert target.evaluate(f"one => one.dispatchEvent({event})")


def test_the_list_sorts_and_finds_any_feature(volumes, page):
    tab, found = page(volumes.folder), volumes.subjects["01"].ica()
    tab.evaluate(OPEN_ALL)
    own, metrics = tab.locator("#subjects .browser").first, found.metrics.set_index("component")

    def listed(column=1):
        return own.locator(f"tbody tr:visible td:nth-child({column})").all_inner_texts()

    own.locator(".list").evaluate("one => {one.style.maxHeight = '90px'; one.scrollTop = 60}")
    own.get_by_role("button", name="kurtosis").click()
    assert metrics["kurtosis"][listed()].round().is_monotonic_decreasing
    assert own.locator(".list").evaluate("one => one.scrollTop") == 0
    own.get_by_label("show").select_option("selected")
    assert listed() == found.correlations.query("selected")["component"].tolist()
    own.get_by_label("show").select_option("all")
    column = own.locator("th").all_inner_texts().index("r_lag") + 1
    for feature, rows in found.correlations.set_index("component").groupby("feature"):
        own.get_by_role("searchbox").fill(feature)
        assert len(listed()) == 6
        np.testing.assert_allclose(
            np.array(listed(column), float), rows["r_lag"][listed()], rtol=0.01
        )
    own.get_by_role("searchbox").fill("ica_004")
    own.locator("tbody tr:visible").click()
    course = tab.locator(".details svg").first.locator("polyline").last.get_attribute("points")
    heights = [-float(point.split(",")[1]) for point in course.split()]
    assert np.corrcoef(heights, found.mixing["ica_004"])[0, 1] > 0.999
    tab.get_by_label("By mixture model").check()
    reading(tab, f"beyond .*{metrics['threshold_high']['ica_004']:.2f}")


def test_printing_loses_nothing(volumes, page, tmp_path, monkeypatch):
    out = shutil.copytree(volumes.folder, tmp_path / "out")
    monkeypatch.setattr("natica.reports.page.MANY_SUBJECTS", 1)
    assert write_report(out).path.read_text().count('<div data-packed="') == 3
    tab = page(out)
    expect(tab.locator("[data-packed]")).to_have_count(0)
    tab.pdf(path=tmp_path / "report.pdf", format="A4")
    printed = re.sub(
        r"\s", "", "".join(one.extract_text() for one in PdfReader(tmp_path / "report.pdf").pages)
    )
    printed = printed.translate({0xFB00: "ff", 0xFB01: "fi", 0xFB02: "fl", 0xFB03: "ffi"})
    texts = tab.locator("main :is(td, th, dd, summary, figcaption, pre)").all_text_contents()
    words = {word for text in texts for word in text.split()}
    assert len(words) > 400 and not [word for word in words if word not in printed]
    tab.set_viewport_size({"width": 700, "height": 1000})
    tab.emulate_media(media="print")
    tab.evaluate(OPEN_ALL)
    hidden = (
        "[...document.querySelectorAll('main table')].filter(t => "
        "t.getBoundingClientRect().right > 701)"
    )
    assert tab.evaluate(f"{hidden}.length") == 0
    cell = tab.locator(".grid tbody td").first
    assert cell.evaluate("one => getComputedStyle(one).printColorAdjust") == "exact"


def test_a_film_plays_in_step_and_jumps_to_a_moment(tmp_path, page):
    options = "--workflow", "group-ica", *tiny.ICA, "--stimulus-onset", ONSET
    results, played = tiny.run(watched(tmp_path), *options), film(tmp_path / "film.webm")
    tab = page(results.folder)
    card = tab.locator(".card", has_text=results.group.table("ica", "moments")["component"][0])
    assert "is driven by the stimulus" in card.inner_text()
    tab.get_by_role("button", name="Play the stimulus").click()
    tab.locator("#player [type=file]").set_input_files(played)
    video = tab.locator("video")
    tab.wait_for_function("video.readyState > 1")
    brightness = """video => {
        const pen = new OffscreenCanvas(1, 1).getContext("2d");
        pen.drawImage(video, 0, 0, 1, 1);
        return pen.getImageData(0, 0, 1, 1).data[0];
    }"""
    assert video.evaluate(brightness) < 50
    card.locator(".moments button").first.click()
    tab.wait_for_function("!video.seeking && video.readyState > 1")
    time, line = video.evaluate("one => one.currentTime"), card.locator(".now")
    assert abs(SCENES - time).min() < 2 and video.evaluate(brightness) > 200
    peak = card.locator(".course circle").first
    assert line.bounding_box()["x"] == pytest.approx(peak.bounding_box()["x"] + 7, abs=4)
    before = line.bounding_box()["x"]
    video.evaluate("one => {one.muted = true; one.playbackRate = 8; return one.play()}")
    tab.wait_for_function(f"video.currentTime > {time + 4}")
    video.evaluate("one => one.pause()")
    assert line.bounding_box()["x"] > before + 10
    peak.click(force=True)
    assert video.evaluate("one => one.currentTime") == pytest.approx(time, abs=0.5)
    box = card.bounding_box()
    assert box["x"] + box["width"] <= tab.locator("#player").bounding_box()["x"]
    look_over(tab)


@pytest.mark.parametrize(
    "options",
    [
        "--algorithm semi-blind --workflow group-ica --n-components 4 5 --n-restarts 4",
        "--stability consistency --n-components 6 --n-restarts 10",
        "--workflow voxelwise",
    ],
)
def test_names_stay_text_on_every_kind_of_page(tmp_path, page, options):
    study = tiny.study(tmp_path, 2)
    values = [tiny.smooth(seed, 70) for seed in (9, 9, 5)]
    tiny.write(
        tmp_path / "features.tsv", time=2 * np.arange(70), **dict(zip(NAMES, values, strict=True))
    )
    results = tiny.run(study, *options.split(), out="<b>out")
    tab = page(results.folder)
    assert all(name in " ".join(tab.locator(".card").all_inner_texts()) for name in NAMES[:2])
    tab.locator("#findings .card [data-subject='sub-02']").first.dispatch_event("click")
    expect(tab.locator("#viewer [name=owner]")).to_have_value("sub-02")
    assert abs(value_in(reading(tab, "mm: [zr] = "))) > 0.3
    tab.keyboard.press("Escape")
    look_over(tab)


def test_a_surface(tmp_path, page):
    anatomy = anatomies.fsaverage5()
    manifest = builders.study(tmp_path / "study", anatomy.networks(), anatomy.save)
    results = analyse(manifest, tmp_path / "out", "--workflow", "group-ica", "--n-components", 6)
    tab = page(results.folder)
    tab.locator(".card .map img").first.click()
    line = reading(tab, "superior temporal.*: z = ")
    assert tab.locator(".planes canvas").count() == 4
    number = int(tab.locator("#viewer [name=map]").input_value()[-3:])
    peak = max(
        side.darrays[number].data.max() for side in results.group.ica().components_img.values()
    )
    assert value_in(line) == pytest.approx(peak, rel=0.05)
    tab.locator(".planes canvas").nth(1).click()
    assert "superior temporal" not in reading(tab, "left .*: z = ")
    tab.keyboard.press("Escape")
    look_over(tab)
    (_, path) = natica.plotting.save_figures(results, "png", width=89)[:2]
    assert "the inflated cortex" in path.with_name(f"{path.stem}_caption.txt").read_text()


def test_parcels_on_an_atlas_without_a_finding(real_data, tmp_path, page):
    options = (
        "--workflow",
        "group-ica",
        "--n-components",
        8,
        "--participant-label",
        "01",
        "02",
        "03",
    )
    options += "--atlas", real_data / "atlas/schaefer200.nii.gz", "--crop", 0, 300
    options += "--features", real_data / "sitcom/engagement.tsv"
    results = analyse(real_data / "documentary/study.tsv", tmp_path / "out", *options)
    labels = results.group.ica().metrics["label"]
    assert labels.is_unique and labels.str.contains("occipital.*, in the visual network").any()
    tab = page(results.folder)
    assert tab.locator(".findings li").first.inner_text().startswith("No network")
    assert "is no finding" in tab.locator(".card").first.inner_text()
    assert (
        "not checked for the brain's edge, the ventricles"
        in tab.locator(".card").first.inner_text()
    )
    tab.get_by_role("button", name="in the viewer").first.click()
    region = re.search(r"\((7Networks\w+)\)", line := reading(tab, "7Networks"))[1]
    component = tab.locator("#viewer [name=map]").input_value().split("/")[1]
    assert value_in(line) == pytest.approx(
        results.group.ica().components_img[component][region], abs=0.13
    )
    tab.keyboard.press("Escape")
    look_over(tab)


def test_one_subject_by_spectral_em(tmp_path, page):
    options = "--algorithm", "spectral-em", "--n-components", 4
    tab = page(tiny.run(tiny.study(tmp_path, 1), *options).folder)
    assert "ica_00" in tab.locator("#findings .card").first.inner_text()
    look_over(tab)


def test_a_failed_subject_is_the_first_thing_to_see(tmp_path, page):
    study = tiny.study(tmp_path, 3)
    image = nib.load(tmp_path / "s1.nii")
    tiny.image(tmp_path / "s1.nii", np.ones((image.shape[3], 600)))
    assert tiny.attempt(study, *tiny.ICA) == 1
    tab = page(tmp_path / "out")
    assert "sub-02" in (problems := tab.locator(".problems")).inner_text()
    assert problems.bounding_box()["y"] < 200
    look_over(tab)


@pytest.mark.parametrize("version", ["1", "2", "2-regions", "2-rerun"])
def test_earlier_formats_get_their_cards(tmp_path, page, version):
    out = shutil.copytree(FORMATS / version, tmp_path / "out")
    assert natica_main("report", out) == 0
    tab = page(out)
    tab.get_by_role("button", name="in the viewer").first.click()
    assert abs(value_in(reading(tab, ": [zr] = "))) > 0.3


def test_one_slice_in_native_space_is_shown(real_data, tmp_path, page):
    results = analyse(real_data / "haxby", tmp_path / "out", "--merge-events", "--hrf", "none")
    tab = page(results.folder)
    tab.get_by_role("button", name="in the viewer").first.click()
    reading(tab, "^At .* mm: z = ")
    assert tab.locator(".planes canvas").count() == 1
    assert "the data's own anatomy" in natica.plotting.plot_network(results).caption


def test_a_thin_image_is_drawn(tmp_path, page):
    rng = np.random.default_rng(0)
    feature, pattern = slow_noise(120, 1, rng), 1.0 * (np.arange(400) < 40)
    data = 100 + 2 * feature * pattern + rng.standard_normal((120, 400))
    nib.save(nib.Nifti1Image(data.T[:, None, None], np.eye(4)), tmp_path / "thin.nii")
    np.savetxt(tmp_path / "f.txt", feature)
    options = ("--tr", 2, "--features", tmp_path / "f.txt", "--hrf", "none", "--n-components", 3)
    tab = page(analyse(tmp_path / "thin.nii", tmp_path / "out", *options).folder)
    assert "follows" in tab.inner_text("#findings")
