"""Filling the cache with weights and compiled kernels."""

import struct
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from markerless.analysis.actions import outputs, warping
from markerless.body import dimensions, sites
from markerless.head.warmup import warm_up_head
from markerless.io.messages.depth import decode_depth
from markerless.io.settings_file import method_names, read_method
from markerless.io.weights import load_face_network, load_network
from markerless.pipelines import host
from markerless.rendering import overlay
from markerless.rendering.stage import CaptureRenderer
from markerless.rendering.takes import Capture, Take
from markerless.rendering.texture import TextureRecovery
from markerless.runtime import cache_folder
from markerless.simulation.scenes import Actor, Scene, ring, walking
from markerless.simulation.warmup import warm_up
from markerless.tracking.settings import Settings
from markerless.vision.depth_registration import DepthRegistration, without_flying_pixels
from markerless.vision.panorama import panorama_of


def prepare(models: Path | None, network: str) -> Path:
    """Fill the cache, and return its folder."""
    settings = Settings(network=network)
    with host.waiting("Compiling kernels"):  # they come first, for those who cannot have the weights
        for name in method_names():
            warm_up(read_method(Settings(method=name)))
        warm_up_head()
        _warm_up_rendering()
        _warm_up_depth_input()
        _warm_up_actions()
    warm_up(read_method(settings), load_network(models, 1, settings.network))
    if models is None:  # a user's own folder need not have the face's weights
        load_face_network()
    return cache_folder()


def _warm_up_rendering() -> None:
    """Draw a simulated person in every style."""
    scene = Scene(ring(1, (64, 64)), [Actor(walking())])
    frame = scene.frame(next(iter(scene.rig)), 0.0)
    posed_bodies = scene.truth(0.0)
    overlay.draw(frame, posed_bodies, frame.camera.size)
    panorama_of([frame])
    recovery = TextureRecovery()
    recovery.add(frame, posed_bodies, posed_bodies)
    sigmas = np.zeros((1, len(sites.JOINTS)))
    take = Take(0, np.arange(1), np.zeros(1), posed_bodies[0].pose[None], dimensions.TYPICAL[None], sigmas)
    CaptureRenderer(Capture([take], 30.0, 0.0), recovery.textures()).draw(frame.camera, 0.0)


def _warm_up_depth_input() -> None:
    """Decode a depth image of one pixel in the format RVL, and register another to a camera beside it."""
    message = struct.pack("<12x3I", 1, 1, 0x10000000)  # width, height, and the runs: one unknown pixel, and no others
    decode_depth(SimpleNamespace(format="16UC1; compressedDepth rvl", data=message))
    camera = replace(next(iter(ring(1, (16, 16)))), camera_from_world=np.eye(4))
    color_from_depth = np.eye(4)
    color_from_depth[0, 3] = 0.1
    DepthRegistration(camera, camera).register(without_flying_pixels(np.ones((16, 16), np.float32)), color_from_depth)


def _warm_up_actions() -> None:
    """Match a pattern of two ticks with itself, in each way."""
    costs = outputs.distances(np.eye(2), np.eye(2))
    warping.warped_cost(costs)
    warping.forward_cost(costs, np.full(2, 2.0))
    warping.advance_paths(costs, np.arange(2), np.ones(2), 0, np.zeros((3, 2)), np.zeros((3, 2), np.int64))
