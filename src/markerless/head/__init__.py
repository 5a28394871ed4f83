"""A head's pose and shape from one camera."""
