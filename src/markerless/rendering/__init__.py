"""Pictures of bodies: overlays, the shaded and textured model, and recovered textures and backgrounds."""
