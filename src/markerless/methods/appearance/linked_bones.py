"""The focal length from three linked bones, after Zou et al., section 3.3.2.

Of the bones ab, bc and cd, the first and the last are parallel to the picture. Their lengths L give the meters that
a pixel covers at either end, and the middle one gives the depth between them (the paper's equations 2 to 4):

    s_ab = L_ab / |a' - b'|        dz^2 = L_bc^2 - |s_cd c' - s_ab b'|^2        f = dz / |s_cd - s_ab|

The two scales differ by a few percent, which is also what a pixel's error does to each. So tracking takes its
focal length from `markerless.calibration.focal`, and this is kept for the benchmark that compares them.
"""

import numpy as np

from markerless.runtime import Array


def focal_from_linked_bones(pixels: Array, lengths: Array) -> float | None:
    """From the (4, 2) pixels of a to d, counted from the principal point, and the three lengths in any unit.

    None if the marks leave the middle bone no depth, or show no change of scale.
    """
    spans = np.linalg.norm(np.diff(pixels, axis=0), axis=1)[::2]
    if not spans.all():
        return None
    first, last = lengths[::2] / spans
    squared_depth = lengths[1] ** 2 - ((last * pixels[2] - first * pixels[1]) ** 2).sum()
    return float(squared_depth**0.5 / abs(last - first)) if squared_depth > 0 and first != last else None
