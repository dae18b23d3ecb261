"""Names in words, on every form of data, and none where the space is in doubt."""

from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from natica.geometry import mni, standard_atlases
from natica.geometry.anatomy import Anatomy, survey
from natica.geometry.base import Mask
from natica.geometry.parcels import Parcels
from natica.geometry.reading import read_map, tells_sides
from natica.geometry.standard_atlases import NoAtlasError, standard_atlas
from natica.geometry.surface import Surface
from natica.geometry.volume import Grid
from natica.inputs.atlas import load_atlas
from natica.inputs.model import Regions
from natica.inputs.region_names import Place, places_of
from natica.methods.arrays import zscore
from natica.outputs.labels import Gazetteer
from natica.simulation.sources import AUDITORY_CORTEX, blob_maps, brain_mask

LEFT_OCCIPITAL, VENTRICLES = [[-38, -88, 0]], [[-10, -2, 22], [10, -2, 22]]


@pytest.fixture(scope="module")
def brain():
    return brain_mask(5)


def label(mask, centres, anatomy=None, regions=None, width=6, **more):
    values = zscore(blob_maps(mask, np.array([centres]), np.array([width]))[0])
    return Gazetteer.find(mask, anatomy or Anatomy(), regions, **more).label(values)


def moved(mask, matrix=None, shift=(0, 0, 0), code=2):
    change = nib.affines.from_matvec(np.eye(3) if matrix is None else matrix, shift)
    return Mask(mask.inside, Grid.of(mask.grid.shape, change @ mask.grid.affine, code))


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("Temporal_Sup_L", Place("superior temporal", -1)),
        ("Cerebelum_Crus1_R", Place("cerebellum", 1)),
        ("17Networks_LH_DefaultB_PFCd_2", Place("default network", -1)),
        ("ctx-rh-parsopercularis", Place("inferior frontal", 1)),
        ("Left Lateral Ventricle", Place("lateral ventricle", -1)),
        ("Middle Frontal Gyrus", Place("middle frontal gyrus")),
        ("G_Frontal_Sup-2-L", Place("gyrus frontal superior", -1)),
        ("Brodmann area 41", Place("brodmann area 41")),
        ("L_44", None),
        ("region_017", None),
        ("ctx-lh-unknown", None),
    ],
)
def test_names_become_words(name, place):
    assert places_of({1: name}).get(1) == place


def test_a_volume_is_named_with_its_side(brain):
    assert label(brain, AUDITORY_CORTEX) == "bilateral superior temporal"
    assert label(brain, LEFT_OCCIPITAL) == "left lateral occipital"
    assert label(brain, LEFT_OCCIPITAL, oriented=False) == "lateral occipital"
    assert label(brain, VENTRICLES, width=4) == "lateral ventricles"
    flipped = Mask(brain.inside[::-1], moved(brain, np.diag([-1, 1, 1]), (-1, 0, 0)).grid)
    assert label(flipped, LEFT_OCCIPITAL) == "left lateral occipital"
    noise = np.random.default_rng(0).standard_normal(brain.n_voxels)
    assert Gazetteer.find(brain, Anatomy()).label(noise) == "widespread"


@pytest.mark.parametrize("n_vertices", [10_242, 32_492])
def test_both_standard_meshes_are_named(n_vertices):
    grid = Surface.of([n_vertices] * 2, Path("run.func.gii"))
    mask = Mask(grid.find_brain(*np.ones((2, grid.size)))[0], grid)
    assert label(mask, [[-58, -18, 2], [60, -16, 2]], width=5) == "bilateral superior temporal"
    assert label(mask, [[-44, -78, 0]]) == "left lateral occipital"


def test_glassers_groups_are_whole_and_each_in_one_piece():
    from scipy.sparse.csgraph import connected_components

    grid = Surface.of([32_492] * 2, Path("run.func.gii"))
    atlas, links = standard_atlas(grid).atlas, grid.links()
    places = places_of(atlas.names)
    assert len(places) == 360 and len(set(places.values())) == 40
    for place in set(places.values()):
        own = np.isin(atlas.regions, [n for n, one in places.items() if one == place])
        assert np.sign(np.median(grid.positions(np.flatnonzero(own))[:, 0])) == place.side
        pieces = connected_components(links[own][:, own])[1]
        assert np.bincount(pieces).max() > 0.95 * own.sum(), place


def test_grayordinates_name_their_nuclei(real_data):
    mask = Mask.everywhere(read_map(real_data / "surface/ones.dscalar.nii")[1])
    assert label(mask, [[12, -18, 8]], width=4) == "right thalamus"


def test_the_users_atlas_comes_first(brain, real_data):
    aal, schaefer = (real_data / f"atlas/{name}.nii.gz" for name in ("aal", "schaefer200"))
    assert label(brain, [[-50, -62, 36]], None, Regions(atlas=aal), 5) == "left angular"
    assert (
        label(brain, LEFT_OCCIPITAL, None, Regions(atlas=schaefer))
        == "left lateral occipital, in the visual network"
    )
    assert label(brain, VENTRICLES, None, Regions(atlas=schaefer)) == "lateral ventricles"
    native = moved(brain, code=1, shift=(0, 30, 30))
    with pytest.raises(NoAtlasError, match="--atlas is in MNI space and the images are not"):
        Gazetteer.find(native, survey(native), Regions(atlas=aal))


def test_regions_are_named_by_their_headings_or_by_where_they_lie(real_data):
    headed = Mask.everywhere(Parcels(("Heschl_L", "Temporal_Sup_L", "Cuneus_R", "Insula_R")))
    values = np.array([1.5, 0.5, -1, -1])
    assert Gazetteer.find(headed, Anatomy()).label(values) == "left superior temporal"
    bare, path = Parcels.unnamed(268), real_data / "atlas/shen268.nii.gz"
    with pytest.raises(NoAtlasError, match="no --atlas says where they lie"):
        Gazetteer.find(Mask.everywhere(bare), Anatomy())
    placed = Mask.everywhere(bare.with_atlas(load_atlas(path, None), path))
    assert label(placed, LEFT_OCCIPITAL, None, Regions(atlas=path), 10) == "left lateral occipital"
    assert "ventricle" not in label(placed, VENTRICLES, None, Regions(atlas=path), 10)


def test_mni_space_is_taken_on_evidence_only(brain):
    turn = nib.eulerangles.euler2mat(x=0.1)
    assert not survey(moved(brain)).doubt
    assert not survey(moved(brain, 0.9 * np.eye(3)), space="MNI152NLin6Asym").doubt
    for mask, space in (
        (moved(brain), "T1w"),
        (moved(brain), "MNIInfant"),
        (moved(brain, turn), ""),
        (moved(brain, 0.9 * np.eye(3)), ""),
        (moved(brain, shift=(0, 18, -10)), ""),
        (moved(brain, shift=(78, 112, 76), code=4), "MNI152NLin6Asym"),
    ):
        anatomy = survey(mask, space=space)
        assert anatomy.doubt and list(anatomy.zones) == ["edge"]
        with pytest.raises(NoAtlasError, match="not known to be in MNI space"):
            Gazetteer.find(mask, anatomy)


def test_the_edge_is_the_brains_and_not_the_masks(brain):
    native, mean = moved(brain, code=1), 1000.0 * brain.inside
    deep = replace(native, inside=brain.fill(np.linalg.norm(brain.positions(), axis=1) < 20))
    assert not survey(deep, mean, "T1w").zones["edge"][deep.positions()[:, 2] > 0].any()
    assert not survey(deep, 1000.0 * deep.inside, "T1w").zones
    assert not survey(deep, mean, "").doubt
    one = brain.inside[:, :, 18:19]
    edge = survey(Mask(one, Grid.of(one.shape, brain.grid.affine)), 1000.0 * one).zones["edge"]
    assert 0.05 < edge.mean() < 0.2
    slab = replace(native, inside=brain.inside & (np.abs(np.arange(33) - 18) < 2))
    assert not survey(slab, 1000.0 * slab.inside, "T1w").zones


def test_a_header_without_sides_is_noticed(tmp_path):
    for name, kind in (("a.img", nib.AnalyzeImage), ("b.nii", nib.Nifti1Image)):
        kind(np.ones((3, 3, 3, 2), np.float32), np.eye(4)).to_filename(tmp_path / name)
    assert not tells_sides(tmp_path / "a.img") and tells_sides(tmp_path / "b.nii")


def test_without_the_extra_the_install_line_is_given(brain, monkeypatch):
    from natica.interfaces.describe.components import DescribeComponents

    key, find = DescribeComponents().inputs.get_hashval()[1], mni.package_folder
    monkeypatch.setattr(
        mni, "package_folder", lambda name: find(name) if name == "nilearn" else None
    )
    for cached in (standard_atlas, standard_atlases._desikan, standard_atlases._desikan_everywhere):
        cached.cache_clear()
    with pytest.raises(NoAtlasError, match=r"pip install 'natica\[atlases\]'"):
        Gazetteer.find(brain, Anatomy())
    assert len(survey(brain).zones) == 4
    assert DescribeComponents().inputs.get_hashval()[1] != key
