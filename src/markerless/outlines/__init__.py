"""Hermite deformable contours, after chapter 4 of Gavrila, "Vision-Based 3-D Tracking of Humans in Action", 1996.

Points and vectors of the image are complex numbers, x + iy, so that a similarity transform is a product and a sum.
A *cell* is a pixel of the working image, which is downsampled if the outline is large.
"""
