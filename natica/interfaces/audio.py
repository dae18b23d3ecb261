"""Describing sounds, generating features, and the files that record both."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, TraitedSpec, traits

from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.methods.arrays import Array
from natica.reports.loadings import draw_loadings
from natica.stimulus.generation import FeatureSet, Piece, Recipe, generate_features
from natica.stimulus.signal import Signal, sample
from natica.stimulus.windows import span, tile, window_means
from natica.study.audio import GENERATION, piece_files, piece_names, read_piece
from natica.study.model import Scan, Stimulus
from natica.study.writing import write_json, write_table


@dataclass(frozen=True)
class Generated:
    """Each piece's features, by the piece's file."""

    signals: dict[Path, Signal]
    notices: tuple[str, ...] = ()


class _PieceOutputs(TraitedSpec):
    piece = File(exists=True, desc="a stored Piece")


class _DescribeAudioInputs(InputSpec):
    audio = File(exists=True, mandatory=True)


class DescribeAudio(Interface):
    """The 25 descriptors of one sound file."""

    input_spec = _DescribeAudioInputs
    output_spec = _PieceOutputs

    def _run(self) -> dict[str, Any]:
        return {"piece": self._save(read_piece(Path(self.inputs.audio)), "piece")}


class _ReadDescriptorsInputs(InputSpec):
    stimulus = traits.Instance(Stimulus, mandatory=True)
    scan = traits.Instance(Scan, mandatory=True, desc="times a table with a row per volume")


class ReadDescriptors(Interface):
    """A user's own descriptors, as they are."""

    input_spec = _ReadDescriptorsInputs
    output_spec = _PieceOutputs

    def _run(self) -> dict[str, Any]:
        from natica.study.features import read_signal

        signal = read_signal(self.inputs.stimulus, self.inputs.scan)
        return {"piece": self._save(Piece(signal), "piece")}


class _GenerateFeaturesInputs(InputSpec):
    pieces = traits.List(File(exists=True), mandatory=True, desc="stored Pieces")
    sources = traits.List(traits.Instance(Path), mandatory=True, desc="the file of each")
    recipe = traits.Instance(Recipe, mandatory=True)
    folder = traits.Str(desc="where to write tables and the loadings; nowhere if not given")
    tr = traits.Float(requires=["folder"], desc="the seconds per row of those tables")


class _GenerateFeaturesOutputs(TraitedSpec):
    generated = File(exists=True, desc="a stored Generated")
    out_files = traits.List(File(exists=True))


class GenerateFeatures(Interface):
    """Features of all pieces in one space."""

    input_spec = _GenerateFeaturesInputs
    output_spec = _GenerateFeaturesOutputs

    def _run(self) -> dict[str, Any]:
        stored = zip(self.inputs.sources, self.inputs.pieces, strict=True)
        pieces = {source: store.load(file, Piece) for source, file in stored}
        features = generate_features(pieces, self.inputs.recipe)
        written = []
        if folder := self._given("folder"):
            written = write_descriptors(Path(folder), pieces, self.inputs.tr)
            written += write_features(Path(folder), features, self.inputs.recipe, self.inputs.tr)
        return {
            "generated": self._save(Generated(features.signals, features.notices), "generated"),
            "out_files": [str(path) for path in written],
        }


def describe_request(paths: Iterable[Path], recipe: Recipe, tr: float) -> dict[str, Any]:
    """The part of generation.json that says what was asked for."""
    return {
        "Pieces": {name: str(path) for path, name in piece_names(paths).items()},
        "RepetitionTime": tr,
        "Recipe": asdict(recipe) | {"columns": list(recipe.columns)},
    }


def write_descriptors(folder: Path, pieces: Mapping[Path, Piece], tr: float) -> list[Path]:
    """Each piece's descriptors in their own units, averaged per TR."""
    written = []
    for path, name in piece_names(pieces).items():
        signal, target = pieces[path].descriptors, piece_files(folder, name)[0]
        onsets = tile(signal, tr)
        table = _table({"onset": onsets}, signal.names, window_means(signal, onsets, tr))
        written.append(write_table(target, table))
        if signal.convolved:
            written.append(write_json(target.with_suffix(".json"), {"HRFApplied": True}))
    return written


def write_features(folder: Path, features: FeatureSet, recipe: Recipe, tr: float) -> list[Path]:
    """Each piece's features at the middle of every TR, the loadings, and generation.json."""
    written = []
    for path, name in piece_names(features.signals).items():
        signal, (_, target, sidecar) = features.signals[path], piece_files(folder, name)
        onsets = tile(signal, tr)
        values = sample(signal, np.clip(onsets + tr / 2, *span(signal)), tr)
        facts = {"HRFApplied": signal.convolved, "Method": recipe.method, "Source": path}
        # The sidecar goes first: a table without it could be given the HRF a second time.
        written += [
            write_json(sidecar, facts | {"Notices": features.notices}),
            write_table(target, _table({"onset": onsets, "duration": tr}, signal.names, values)),
        ]
    table = _table({"descriptor": features.descriptors}, features.names, features.loadings)
    loadings = write_table(folder / "loadings.tsv", table)
    summary = _summarise(features, recipe) | describe_request(features.signals, recipe, tr)
    return [
        *written,
        loadings,
        draw_loadings(loadings, folder / "loadings.png", recipe.method),
        write_json(folder / GENERATION, summary),
    ]


def _summarise(features: FeatureSet, recipe: Recipe) -> dict[str, Any]:
    meaning = "Correlations of the descriptors with the features: "
    if recipe.method == "pca":
        meaning += "the varimax-rotated loadings."
    else:
        meaning += "they describe the features and are not weights that make them."
    return {
        "Method": recipe.method,
        "NumberOfFeatures": len(features.names),
        "VarianceExplained": round(features.space.variance.sum(), 8),
        "VariancePerFeature": dict(zip(features.names, features.space.variance, strict=True)),
        "KernelWidth": features.space.kernel_width,
        "Loadings": meaning,
        "Notices": features.notices,
    }


def _table(leading: dict[str, Any], names: tuple[str, ...], values: Array) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(leading), pd.DataFrame(values, columns=list(names))], axis=1)
