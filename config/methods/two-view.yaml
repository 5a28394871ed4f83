# Huang and Chung: a tritree search in two views near a right angle. It needs a still background and a T-pose.
format_version: 1
start: t-pose
cues: [silhouette]
search: tritree
