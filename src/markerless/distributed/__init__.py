"""Cameras on other machines: a viewer beside each measures the cues, and the tracker fuses what they send.

The division is Huang and Chung's, into viewers and an integrator, in "A Real-Time Model-Based Human Motion Tracking
and Analysis for Human-Computer Interface Systems".
"""
