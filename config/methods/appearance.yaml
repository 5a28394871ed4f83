# Zou et al.: one camera, no network. It starts from joints that were marked in one frame.
format_version: 1
start: marks
cues: [contours, flow]
search: patches
