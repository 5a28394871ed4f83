"""Results of known motion."""

import numpy as np

from markerless.body import sites, skeleton
from markerless.estimation.estimate import Body, Uncertainty
from markerless.io.calibrations.file import table_from_camera
from markerless.io.results.writer import ResultWriter


def write_truth(folder, scene, seconds, fps=30.0, times=None, sigma=lambda time: 0.03, **run):
    """A result that holds a simulated scene's truth."""
    run = {"fps": fps, "up": [0, 0, 1], "cameras": [table_from_camera(camera) for camera in scene.rig]} | run
    writer = ResultWriter(folder, run, overwrite=False)
    for time in np.arange(round(seconds * fps)) / fps if times is None else times:
        doubt = Uncertainty(np.tile(np.eye(3) * sigma(time) ** 2 / 3, (len(sites.JOINTS), 1, 1)), np.eye(6), np.eye(6))
        means = {
            i: np.concatenate([f.pose, f.shape, np.zeros(skeleton.POSE_SIZE)]) for i, f in scene.truth(time).items()
        }
        writer.write(time, [Body(person, time, True, mean, doubt) for person, mean in means.items()])
    writer.close(complete=True)
    return folder
