# Where everybody who is tracked may be next. It is no certified safety function.

# That of the BodyArray from which it is predicted.
std_msgs/Header header

float64 horizon      # [s], from the stamp
float64 probability  # with which a joint stays inside

Occupancy[] occupancies
