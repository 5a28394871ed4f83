"""Hermite deformable contours, after chapter 4 of Gavrila, "Vision-Based 3-D Tracking of Humans in Action".

Points and vectors of the image are complex numbers here, x + iy, so that a similarity is a product and a sum.
"""
