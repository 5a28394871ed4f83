"""Writes a recording's first camera as a robot with a RealSense records it: robot_bag.py FOLDER BAG [SETS]."""

import itertools
import sys
from pathlib import Path

import numpy as np
from bag_entries import IMAGE, INFO, depth_message, ns, tf, write

import markerless
from markerless.io.messages.basics import header
from markerless.io.messages.cameras import info_fields
from markerless.io.messages.images import image_fields

COLOR = "/camera/color"
DEPTH = "/camera/aligned_depth_to_color"
OPTICAL = "camera_color_optical_frame"


def write_robot_bag(folder, bag, frame_sets=None):
    entries = []
    for frame, *_ in itertools.islice(markerless.open_recording(folder), frame_sets):
        time = frame.time
        head = header(ns(time), OPTICAL)
        entries += tf("odom", OPTICAL, np.linalg.inv(frame.camera.camera_from_world), time)
        entries += [
            (time, f"{COLOR}/camera_info", INFO, info_fields(head, frame.camera)),
            (time, f"{COLOR}/image_raw", IMAGE, image_fields(head, frame.image)),
        ]
        if not frame.depth:
            continue
        meters = frame.depth.meters
        entries += [
            (time, f"{DEPTH}/camera_info", INFO, info_fields(head, frame.camera.resized(meters.shape[::-1]))),
            (time, f"{DEPTH}/image_raw", *depth_message(head, meters, "16UC1")),
        ]
    write(bag, entries)


if __name__ == "__main__":
    write_robot_bag(sys.argv[1], Path(sys.argv[2]), *map(int, sys.argv[3:]))
