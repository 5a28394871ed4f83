"""Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences".

- The model of walking (section III-C): gait.py.
- Separating the walker from the background (IV): movers.py.
- Contour matching by distance and phase maps (V-A): edge_maps.py.
- Fitting period and phase (V-B), which starts a track: walk.py.
- Following the phase, and locating anchor frames (VI-C): phase.py.
- Registering anchor frames, and tracking the parts by their templates (VI-B and VI-D): templates.py.
"""
