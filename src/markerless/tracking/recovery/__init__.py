"""Noticing that a limb or a body is lost, and finding it again."""
