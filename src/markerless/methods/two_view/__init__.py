"""Huang and Chung, "A Real-Time Model-Based Human Motion Tracking and Analysis for Human Computer Interface Systems".

The *facade* is the view that shows a person's front or back, and the *flank* the one that shows their side.

- Body dimensions from a T-pose (section 2.4): t_pose.py.
- Which view is the facade (3.1 and 4.3): facade.py.
- Position and joint angles (3.2 to 3.4): fit.py, called by search.py for each frame set.
- The overlapped tritree search (3.5): tritree.py.
- Not in the paper, telling a heading from its mirror images: heading.py.

The similarity measure (2.3) is in `foreground/overlap.py`, since every start there uses it.
"""
