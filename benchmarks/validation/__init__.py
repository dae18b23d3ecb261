"""The papers' comparisons, and the level of every test, on simulated studies."""
