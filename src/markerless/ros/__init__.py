"""The ROS 2 nodes: thin shells over the library. Nothing outside this package imports ROS."""
