"""Gates on a PEPS, and the truncation of its bonds."""
