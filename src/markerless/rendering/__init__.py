"""Pictures of bodies: overlays, the shaded and textured model, backgrounds and simulated scenes."""
