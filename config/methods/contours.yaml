# Kakadiaris and Metaxas: occluding contours and the Kalman filter. It needs a still background, and no weights.
format_version: 1
start: hull
cues: [silhouette, edges]
