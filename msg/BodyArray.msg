# Everybody who is tracked at one instant. It is published for every frame set, even when empty.

# stamp: when the images were captured. frame_id: the world frame, in which all below is given.
std_msgs/Header header

Body[] bodies
