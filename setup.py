"""Lays out the packages, with config/ inside `markerless`. Everything else is in pyproject.toml."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages("src"), "markerless.config", "markerless.config.methods"],
    package_dir={"": "src", "markerless.config": "config"},
    package_data={
        "markerless": ["py.typed"],
        "markerless.config": ["*.yaml", "*.xml"],
        "markerless.config.methods": ["*.yaml"],
    },
)
