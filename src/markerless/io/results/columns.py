"""The columns of a result's joints.csv and angles.csv. New ones go at the end, and are optional to a reader."""

from markerless.body import skeleton

KEY_COLUMNS = "frame", "time", "person"
ROOT_COLUMNS = "x", "y", "z", "rx", "ry", "rz"
POSE_COLUMNS = *ROOT_COLUMNS, *skeleton.ANGLES
JOINT_COLUMNS = "x", "y", "z", "vx", "vy", "vz", "sigma"
OPTIONAL_JOINT_COLUMNS = "seen", "confidence"
HEADERS = {
    "joints.csv": ",".join((*KEY_COLUMNS, "joint", *JOINT_COLUMNS, *OPTIONAL_JOINT_COLUMNS)) + "\n",
    "angles.csv": ",".join((*KEY_COLUMNS, *POSE_COLUMNS)) + "\n",
}
