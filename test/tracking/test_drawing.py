"""Bodies that are drawn once, against all of them drawn into one buffer."""

import gc
import weakref

import cv2
import numpy as np

from markerless.body import sites
from markerless.geometry import lens, raster
from markerless.simulation.scenes import Actor, Scene, ring, walking
from markerless.tracking.drawing import drawing_of
from markerless.tracking.model_view import OTHER_PERSON, ModelView


def pair():
    scene = Scene(ring(1), [Actor(walking((0, 0), 0.0)), Actor(walking((1.2, 0.5), 0.0))])
    return scene.frame(next(iter(scene.rig)), 0.0), *scene.truth(0.0).values()


def test_a_nearer_person_hides_the_cells_that_their_triangles_would():
    frame, far, near = pair()
    view = ModelView(frame, far, [near])
    alone = ModelView(frame, far)
    assert not alone.areas[OTHER_PERSON]
    depth = alone.depth.copy()
    labels = alone.labels.copy()
    vertices = lens.project(frame.camera.packed, near.vertices)
    others = np.full_like(sites.TRIANGLE_PARTS, OTHER_PERSON)
    raster.rasterize(vertices, sites.TRIANGLES, others, view.window, depth, labels, np.zeros(OTHER_PERSON + 1))
    assert view.areas[:-1].sum() < 0.8 * alone.areas.sum()
    edge = cv2.morphologyEx((labels == OTHER_PERSON).astype(np.uint8), cv2.MORPH_GRADIENT, np.ones((3, 3)))
    assert (labels != view.labels)[edge == 0].sum() < 10
    assert abs(view.areas[OTHER_PERSON] / (labels == OTHER_PERSON).sum() - 1) < 0.02


def test_a_drawing_lasts_as_long_as_its_frame():
    frame, body, _ = pair()
    drawing = weakref.ref(drawing_of(frame, body))
    assert drawing() is drawing_of(frame, body)
    del frame
    gc.collect()
    assert drawing() is None
