# How near a robot's links are to where people may be next. It is no certified safety function.

uint8 STALE=0     # nothing is known: distance and time_to_contact are 0, and reason says why
uint8 NOBODY=1    # the input is fresh, and nobody is tracked: distance and time_to_contact are infinite
uint8 TRACKING=2

# stamp: when it was computed. frame_id: that of the bodies.
std_msgs/Header header

uint8 status
string reason

float64 distance         # [m], from the nearest link's sphere to the occupancy; 0 if they touch
float64 closing_speed    # [m/s] of that pair, positive while they approach; NaN while STALE
float64 time_to_contact  # [s], the earliest of any pair at their present velocities; infinite for never

# The nearest pair, while TRACKING.
string link
uint32 body  # the id in Body
string part
geometry_msgs/Point link_point
geometry_msgs/Point body_point
