"""ROS messages to and from our own types, without importing ROS, so that nodes and bags share the code.

A message is read by its attributes, which rclpy and rosbags name alike. One to be sent is written
as `Fields`: nested dictionaries, which each of the two turns into its own classes.
"""
