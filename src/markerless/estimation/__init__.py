"""The filter, its state, the smoother and the protocol of evidence. Nothing here sees an image."""
