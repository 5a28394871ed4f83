# All points within a radius of a line segment.

string part  # such as head or left_forearm

geometry_msgs/Point start  # [m]
geometry_msgs/Point end    # [m]
float64 radius             # [m]

# The part is expected inside it between these times [s], which count from the stamp.
float64 earliest
float64 latest
