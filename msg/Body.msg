# One person. Positions and velocities are in the frame of the BodyArray that holds it.

uint8 SEEN=0       # a camera has just confirmed the person
uint8 PREDICTED=1  # none has: the pose is a prediction, and the person may soon be dropped

# The same while the person is followed, and when they are recognized after a short absence.
# Their REP-155 id is the id_prefix, the letter b and this number, as in the frame body_b0.
uint32 id

uint8 state

# The pelvis: midway between the hips, x forward, y left, z toward the head.
# The covariance is of x, y, z [m] and of small rotations [rad] about the world's axes.
# A covariance whose first element is -1 is not known.
geometry_msgs/PoseWithCovariance pose

# The pelvis's velocity [m/s, rad/s], along the world's axes and not its own.
geometry_msgs/TwistWithCovariance twist

Joint[] joints

# The skeleton's hinges, named as in the URDF less its suffix of the id.
string[] angle_names
float64[] angles            # [rad]
float64[] angle_velocities  # [rad/s]

BodyShape shape
