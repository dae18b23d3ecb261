"""Nipype interfaces: load, call one function, save."""

from natica._lazy import lazy_names

_HOMES = {
    "audio": "DescribeAudio GenerateFeatures",
    "concatenate": "BackReconstruct ConcatenateInSpace ConcatenateInTime",
    "correlate": "CorrelateFeatures Selection",
    "decompose": "ConsistencyICA FastICA Infomax SemiBlindICA SpectralEM",
    "group_tests": "BestComponents CorrelateGroup",
    "guided": "GuideFeatures",
    "networks": "CommonNetworks",
    "prepare": "AlignFeatures CommonMask PrepareRuns",
    "reduce": "ReduceCCA ReduceMCCA ReducePCA",
    "voxelwise": "CompareMaps CorrelateVoxels InterSubjectCorrelation PoolMaps",
    "write": "WriteDecomposition",
}
__all__ = " ".join(_HOMES.values()).split()
__getattr__ = lazy_names(__name__, _HOMES)
