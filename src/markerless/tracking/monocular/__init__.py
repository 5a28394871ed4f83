"""What a person needs whom one camera sees: depth, a floor, and the camera's own pose."""
