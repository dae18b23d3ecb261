"""The algorithms: arrays in, arrays out. Data are time x voxels throughout."""
