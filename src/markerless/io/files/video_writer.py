"""Writing H.264 video that browsers play."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import cv2

from markerless.errors import ResultError
from markerless.io.files.text import replacing
from markerless.runtime import Array


def write_video(
    path: Path, images: Iterable[Array], size: tuple[int, int], fps: float, quality: int = 21, *, hasty: bool = False
) -> None:
    """Write RGB images of an even width and height. `quality` is x264's constant rate factor: lower is finer.

    A `hasty` file takes half the time to make, and is larger by half.
    """
    try:
        with (
            replacing(path) as temporary,
            av.open(str(temporary.absolute()), "w", options={"movflags": "faststart"}) as file,
        ):
            rate = Fraction(fps).limit_denominator(1001)  # as in 30000/1001
            # OpenCV converts colors by BT.601, and players assume another matrix for large pictures unless told.
            options = {
                "x264-params": "colormatrix=smpte170m",
                "crf": str(quality),
                "preset": "superfast" if hasty else "veryfast",
            }
            stream = file.add_stream("libx264", rate, options)
            assert isinstance(stream, av.VideoStream)
            stream.width, stream.height = size
            stream.pix_fmt = "yuv420p"
            stream.thread_type = "AUTO"  # so that the next picture is made while this one is encoded
            for image in images:
                planes = cv2.cvtColor(image, cv2.COLOR_RGB2YUV_I420).astype("uint8", copy=False)
                file.mux(stream.encode(av.VideoFrame.from_ndarray(planes, format="yuv420p")))
            file.mux(stream.encode())
    except (OSError, av.FFmpegError) as fault:
        raise ResultError(f"{path}: cannot be written: {fault.strerror}") from None
