"""Lays out the packages, with config/ and msg/ inside `markerless`. Everything else is in pyproject.toml."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages("src"), "markerless.config", "markerless.config.methods", "markerless.msg"],
    package_dir={"": "src", "markerless.config": "config", "markerless.msg": "msg"},
    package_data={
        "": ["*.html", "*.css", "*.js", "*.npz"],
        "markerless": ["py.typed"],
        "markerless.msg": ["*.msg"],
        "markerless.config": ["*.yaml", "*.xml"],
        "markerless.config.methods": ["*.yaml"],
    },
)
