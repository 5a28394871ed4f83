# The default method. It needs no background, no starting pose and no marks.
format_version: 1
start: keypoints
cues: [keypoints, contours, flow]
