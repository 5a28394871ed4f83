"""The protocols of a detector and a keypoint network, BlazePose, and the sharing of their time."""
