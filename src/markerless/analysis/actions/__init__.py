"""Actions that are learned from examples: by dynamic time warping (DTW), or by hidden Markov models (HMM).

`features` turns joints into a vector for each *tick*, a sample at a fixed rate. `dtw` and `hmm` fit a chain of states
to a label's examples, and `outputs` gives the cost of a tick under a state. `warping` aligns ticks with states,
`learning` sets the thresholds, `model` classifies whole clips, and `spotting` finds actions in a stream.
"""
