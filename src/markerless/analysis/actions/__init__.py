"""Actions that are learned from examples: by dynamic time warping, or by hidden Markov models."""
