# Gavrila: a best-first search on the chamfer distance. It needs a still background, and no weights.
format_version: 1
start: axis
cues: [silhouette, contours, flow]
search: best-first
