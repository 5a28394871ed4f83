"""Zou et al., "Automatic reconstruction of 3D human motion pose"."""
