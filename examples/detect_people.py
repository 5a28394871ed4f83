#!/usr/bin/env python3
"""Find the people in a video with a detector from the Hugging Face hub, and write their boxes for `markerless track`.

    pip install torch torchvision timm transformers pillow av
    python detect_people.py take/cam01.mp4 boxes/cam01.txt
    markerless track take --detections boxes -o result

The file has MOTChallenge's format: `frame, id, left, top, width, height, score, x, y, z`, in pixels, with frames that
count from 1 and -1 for what is not known. Any detector that writes it will do.
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path

import av
from PIL import Image
from transformers import pipeline


def upright_images(video: Path) -> Iterator[Image.Image]:
    """A video's frames, turned as its rotation tag says, which is how markerless sees them."""
    with av.open(str(video)) as container:
        for frame in container.decode(video=0):
            yield frame.to_image().rotate(frame.rotation, expand=True)


def main() -> None:
    """Write the boxes."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("video", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--model", default="facebook/detr-resnet-50", help="a name on the hub, or a folder")
    parser.add_argument("--least-score", type=float, default=0.7)
    parser.add_argument("--frames", type=int, help="stop after this many")
    arguments = parser.parse_args()
    if arguments.output.exists():
        parser.error(f"{arguments.output} exists; choose another name")

    detector = pipeline("object-detection", model=arguments.model)
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    with arguments.output.open("w") as file:
        for number, image in enumerate(itertools.islice(upright_images(arguments.video), arguments.frames), 1):
            for found in detector(image, threshold=arguments.least_score):
                if found["label"] == "person":
                    left, top, right, bottom = (found["box"][side] for side in ("xmin", "ymin", "xmax", "ymax"))
                    file.write(
                        f"{number},-1,{left},{top},{right - left},{bottom - top},{found['score']:.3f},-1,-1,-1\n"
                    )


if __name__ == "__main__":
    main()
