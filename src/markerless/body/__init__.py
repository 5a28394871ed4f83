"""The human model: skeleton, surface, and one person's dimensions."""
