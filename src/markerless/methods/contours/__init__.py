"""Kakadiaris and Metaxas, "Model-Based Estimation of 3D Human Motion"."""
