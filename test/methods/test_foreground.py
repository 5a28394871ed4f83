"""The foreground, on painted scenes whose truth is known and on real walks."""

import cv2
import numpy as np
import pytest

import markerless
from markerless.methods.foreground.background import Background, empty_scene
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.simulation.scenes import camera_at
from markerless.vision.frames import Frame

ROOM = cv2.resize(np.random.default_rng(0).integers(120, 170, (12, 16, 3), np.uint8), (240, 180))


def disk(x, radius=25, y=90):
    return np.hypot(*(np.mgrid[:180, :240] - np.reshape([y, x], (2, 1, 1)))) <= radius


def shot(thing=None, light=1.0, color=(200, 40, 40), seed=0):
    image = ROOM.astype(float)
    if thing is not None:
        image[thing] = color
    image = image * light + np.random.default_rng(seed).normal(0, 2, image.shape)
    return image.clip(0, 255).astype(np.uint8)


def overlap(mask, true):
    return (true & (mask > 0)).sum() / (true | (mask > 0)).sum()


@pytest.mark.parametrize("light", [1.0, 0.6, 1.4, (1.2, 1.0, 0.8)])
def test_a_thing_is_found_in_any_light(light):
    assert not Background(ROOM).separate(shot(light=np.array(light)), 0.0).any()
    assert overlap(Background(ROOM).separate(shot(disk(100), np.array(light)), 0.0), disk(100)) > 0.95


def test_a_slow_local_change_of_light_is_followed_and_a_still_person_is_never_learned():
    background, glow = Background(ROOM), cv2.GaussianBlur(disk(190, 35).astype(float), (0, 0), 8)[..., None]
    for second in range(60):
        image = shot(disk(60), 1 + glow * (0.6, 0.3, 0) * second / 60, seed=second)
        assert overlap(background.separate(image, float(second)), disk(60)) > 0.95
    assert overlap(Background(ROOM).separate(image, 0.0), disk(60)) < 0.7, "at once, that glow is foreground"


def test_a_shadow_is_left_out_and_gray_cloth_is_not():
    shade = 1 - 0.3 * cv2.GaussianBlur(disk(148, 30, 110).astype(float), (0, 0), 5)[..., None]
    image = shot(light=shade)
    image[disk(100)] = 0.47 * ROOM[disk(100)]
    image[disk(100, 8)] = 200, 40, 40
    assert overlap(Background(ROOM).separate(image, 0.0), disk(100)) > 0.9


def test_specks_and_pinholes_are_cleaned_away():
    specks = cv2.dilate((np.random.default_rng(1).random((180, 240)) < 0.002).view(np.uint8), np.ones((2, 2))) > 0
    mask = Background(ROOM).separate(shot(disk(100) ^ specks), 0.0)
    assert cv2.connectedComponents(mask)[0] == 2
    assert mask[disk(100, 22)].all()


def test_somebody_in_the_first_picture_leaves_no_ghost():
    background = Background(shot(disk(40)))
    masks = [background.separate(shot(disk(40 + 10 * step), seed=step), step / 10) for step in range(14)]
    assert overlap(masks[3], disk(70)) < 0.8
    assert overlap(masks[-1], disk(170)) > 0.95


def test_the_median_of_a_walk_is_the_room():
    learned = empty_scene([shot(disk(x), seed=x) for x in range(20, 220, 20)])
    assert np.abs(learned.astype(int) - ROOM).max() < 12


def test_a_boundary_lies_on_the_edge_with_outward_normals():
    frame = Frame(camera_at("a", (4, 0, 1), (240, 180)), cv2.GaussianBlur(shot(disk(100)), (3, 3), 0.7), 0.0)
    pixels, normals = Silhouettes({"a": cv2.resize(ROOM, (480, 360))}).of(frame).boundary
    radii = np.linalg.norm(pixels - (100, 90), axis=1)
    assert len(radii) > 120
    assert np.abs(radii - 25).mean() < 0.3
    assert ((pixels - (100, 90)) * normals).sum(1).min() > 0.95 * 25


@pytest.mark.parametrize("name", ["ido", "lyova"])
def test_real_walks_overlap_their_published_masks(data, name):
    folder = data / "single-view/weizmann"
    frames = [frames.frames[0] for frames in markerless.open_recording(folder / f"{name}_walk.avi")]
    background = Background(empty_scene([frame.image for frame in frames]))
    pairs = zip(frames, np.load(folder / f"{name}_walk_masks.npz")["masks"], strict=True)
    assert np.mean([overlap(background.separate(frame.image, frame.time), true) for frame, true in pairs]) > 0.8
