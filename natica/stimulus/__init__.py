"""From a stimulus to features: descriptors, the HRF and feature generation, on arrays."""
