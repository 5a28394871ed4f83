# A joint's center, or a point such as the nose.

# nose, or left_ or right_ and then shoulder, elbow, wrist, hip, knee, ankle, heel or toe.
string name

geometry_msgs/Point position    # [m]
geometry_msgs/Vector3 velocity  # [m/s], the mean since the last frame set

# Of the position, row by row [m^2]. The root of its trace is the distance to expect from the true joint.
float64[9] covariance
