"""Nipype interfaces: load, call one function, save."""

from natica.interfaces.audio import DescribeAudio, GenerateFeatures
from natica.interfaces.concatenate import BackReconstruct, ConcatenateInSpace, ConcatenateInTime
from natica.interfaces.correlate import CorrelateFeatures, Selection
from natica.interfaces.decompose import ConsistencyICA, FastICA, Infomax, SemiBlindICA, SpectralEM
from natica.interfaces.group_tests import BestComponents, CorrelateGroup
from natica.interfaces.guided import GuideFeatures
from natica.interfaces.networks import CommonNetworks
from natica.interfaces.prepare import AlignFeatures, CommonMask, PrepareRuns
from natica.interfaces.reduce import ReduceCCA, ReduceMCCA, ReducePCA
from natica.interfaces.voxelwise import (
    CompareMaps,
    CorrelateVoxels,
    InterSubjectCorrelation,
    PoolMaps,
)
from natica.interfaces.write import WriteDecomposition

__all__ = [
    "AlignFeatures", "BackReconstruct", "BestComponents", "CommonMask", "CommonNetworks",
    "CompareMaps", "ConcatenateInSpace", "ConcatenateInTime", "ConsistencyICA",
    "CorrelateFeatures", "CorrelateGroup", "CorrelateVoxels", "DescribeAudio", "FastICA",
    "GenerateFeatures", "GuideFeatures", "Infomax", "InterSubjectCorrelation", "PoolMaps",
    "PrepareRuns", "ReduceCCA", "ReduceMCCA", "ReducePCA", "Selection", "SemiBlindICA",
    "SpectralEM", "WriteDecomposition",
]  # fmt: skip
