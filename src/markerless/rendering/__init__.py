"""Pictures of bodies: overlays and simulated scenes."""
