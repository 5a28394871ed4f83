"""The former name of `uncertainty`, until the report's pipeline imports that."""

from markerless.rendering.uncertainty import UncertainMoment, pictures_of, worst_moments

__all__ = ["UncertainMoment", "pictures_of", "worst_moments"]
