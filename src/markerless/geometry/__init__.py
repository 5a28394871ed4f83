"""Cameras, rigs, rotations, alignment, triangulation and the rasterizer."""
