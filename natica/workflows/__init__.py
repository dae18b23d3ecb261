"""Nipype workflow factories: wiring only."""
