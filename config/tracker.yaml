# The tracker's settings at their defaults. Copy it and change what you need.
# It serves both as a launch file's params_file and as `markerless track --config`.
/**:
  ros__parameters:
    effort: 1.0
    views_per_part: 4
    max_people: 8
    search_interval: 0.5
    height: 0.0
    threads: 0
    network: full
    max_range: 0.0
    min_confidence: 0.5
    ignore_region: ""
