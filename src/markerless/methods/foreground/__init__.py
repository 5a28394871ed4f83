"""What the methods for still cameras share: `contours`, `chamfer` and `two_view`.

- background.py, silhouettes.py: background subtraction, and the foreground's boundary and inner edges.
- hull.py, axis.py: standing people in the visual hull, and their long axis.
- overlap.py, coverage.py: the similarity of a posed body and a silhouette, and a search for one limb by it.
- matching.py, cues.py: edges matched to the model's contour, as the cues `silhouette` and `edges`.
- posing.py, starts.py: a first pose and shape for somebody in the hull, and the base of all three starts.
"""
