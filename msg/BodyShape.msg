# A person's shape, as estimated so far. It settles within a few seconds.

float64 height  # [m], standing, with shoes and hair

# Lengths, half-axes of the parts, and offsets, named as in a subject file.
string[] names
float64[] values  # [m]
