"""A head's pose and shape from one camera, after chapter 5 of Gavrila's thesis.

D. M. Gavrila, "Vision-Based 3-D Tracking of Humans in Action", 1996. Read `tracker` (detection and identity),
`track` (one frame's work) and `filter` for the pose; then `gallery`, `attachment`, `shape` and `texture` for the mesh.
A *cell* is a pixel of a resampled crop, and a *pixel* is one of the camera's image.
"""
