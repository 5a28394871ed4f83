"""Kakadiaris and Metaxas, "Model-Based Estimation of 3D Human Motion". All its steps are in section 3.

- The modeling phase, a person's shape from their outlines: acquisition.py, behind `markerless shape`.
- A start, where the paper is given a pose: entries.py.

The rest serves other methods too, so it is not here:

- Prediction and update by an extended Kalman filter: `estimation`.
- The choice of cameras for each part: `tracking/view_choice.py`.
- Matching occluding contours: `foreground/cues.py`.
"""
