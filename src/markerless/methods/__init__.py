"""A folder for each paper's method. They plug into `tracking`, which knows none of them."""
