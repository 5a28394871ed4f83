"""Images in, 2D facts out. Nothing here knows the body model."""
