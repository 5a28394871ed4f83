"""Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences"."""
