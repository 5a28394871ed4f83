"""Image processing: colors, edges, optical flow and a camera's own motion. Nothing here knows the body model."""
