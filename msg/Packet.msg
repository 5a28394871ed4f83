# What the tracker and its viewers tell each other: predicted bodies one way, measurements the other.
# It is packed to be small, and is not meant for other programs. Those read BodyArray.

# stamp: when the images were captured. frame_id: the world frame.
std_msgs/Header header

# The layout of the data. The tracker and its viewers must agree on it.
uint16 version

uint8[] data
