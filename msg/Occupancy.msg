# Where one person may be within the horizon: the union of the capsules.

uint32 body  # the id in Body

Capsule[] capsules
