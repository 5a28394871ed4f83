"""Marking a person's joints in one frame, by clicking them in a window."""

import itertools
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.errors import MarkerlessError, RecordingError, SettingsError
from markerless.io.files.text import claim_file
from markerless.io.marks_file import write_marks
from markerless.io.recordings.footage import open_footage
from markerless.runtime import Array

_OPTIONAL = ("nose", "left_heel", "left_toe", "right_heel", "right_toe")
_ORDER = (*LIMB_JOINTS, *_OPTIONAL)
_SCREEN_SHARE = 0.9, 0.8  # of its width and height that the picture may fill; the rest is for the prompt and panels
_DOT_RADIUS_PX = 4
_ANY_FPS = 30.0  # frames are only counted, so the rate does not matter


def mark(video: Path, output: Path, frame: int, *, overwrite: bool) -> dict[str, Array]:
    """Show a frame until the user saves, write the marks file, and return each marked joint's pixel."""
    if frame < 0:
        raise SettingsError(f"--frame counts from 0, so it cannot be {frame}")
    if not video.exists():
        raise RecordingError(f"{video}: there is no such video or folder")
    found = next(itertools.islice(open_footage(video, _ANY_FPS), frame, None), None)
    if found is None:
        raise RecordingError(f"{video}: it ends before frame {frame}; choose an earlier one")
    claim_file(output, overwrite=overwrite, inputs=[video])
    window = MarkingWindow(found[1])
    window.root.mainloop()
    if not window.saved:
        raise MarkerlessError(f"{output}: nothing was written, as the window was closed; end with Enter to save")
    write_marks(output, frame, window.saved)
    return window.saved


class MarkingWindow:
    """Asks for one joint after another.

    Attributes:
        root: The window.
        canvas: What takes the clicks.
        saved: The marks, once the user has ended with Enter.
    """

    def __init__(self, image: Array) -> None:
        remedy = "write the file by hand, with the columns frame,joint,x,y"
        try:
            import tkinter as tk
        except ImportError:
            raise MarkerlessError(f"the window needs Tk; install python3-tk, or {remedy}") from None
        try:
            self.root = tk.Tk()
        except tk.TclError as fault:
            raise MarkerlessError(f"no window can be opened ({fault}); use a desktop, or {remedy}") from None
        self.root.title("markerless mark")
        width = _SCREEN_SHARE[0] * self.root.winfo_screenwidth()
        height = _SCREEN_SHARE[1] * self.root.winfo_screenheight()
        self._zoom = min(width / image.shape[1], height / image.shape[0])
        shown = cv2.resize(image[..., ::-1], None, fx=self._zoom, fy=self._zoom)
        self._picture = tk.PhotoImage(master=self.root, data=cv2.imencode(".ppm", shown)[1].tobytes())
        self._prompt = tk.Label(self.root, font=("TkDefaultFont", 13), pady=4)
        self.canvas = tk.Canvas(
            self.root, width=shown.shape[1], height=shown.shape[0], cursor="crosshair", highlightthickness=0
        )
        self.canvas.create_image(0, 0, image=self._picture, anchor="nw")
        self._prompt.pack()
        self.canvas.pack()
        self._marks: list[Array | None] = []
        self.saved: dict[str, Array] | None = None
        self.canvas.bind("<Button-1>", self._click)
        for key, action in (("<BackSpace>", self._undo), ("<space>", self._skip), ("<Return>", self._save)):
            self.root.bind(key, action)
        self.root.bind("<Escape>", lambda _: self.root.destroy())
        self._draw()

    def _click(self, event: Any) -> None:
        if len(self._marks) < len(_ORDER):
            self._marks.append((np.array([event.x, event.y]) + 0.5) / self._zoom - 0.5)
        self._draw()

    def _undo(self, _: Any) -> None:
        del self._marks[-1:]
        self._draw()

    def _skip(self, _: Any) -> None:
        if len(LIMB_JOINTS) <= len(self._marks) < len(_ORDER):
            self._marks.append(None)
        self._draw()

    def _save(self, _: Any) -> None:
        if len(self._marks) >= len(LIMB_JOINTS):
            self.saved = {name: pixel for name, pixel in zip(_ORDER, self._marks, strict=False) if pixel is not None}
            self.root.destroy()

    def _draw(self) -> None:
        self.canvas.delete("mark")
        for name, pixel in zip(_ORDER, self._marks, strict=False):
            if pixel is not None:
                center = (pixel + 0.5) * self._zoom - 0.5
                color = {"left": "red", "right": "cyan"}.get(name.split("_")[0], "yellow")
                self.canvas.create_oval(*(center - _DOT_RADIUS_PX), *(center + _DOT_RADIUS_PX), fill=color, tags="mark")
        count = len(self._marks)
        words = [f"Click the person's own {_ORDER[count].replace('_', ' ')}."] if count < len(_ORDER) else []
        words += ["Space skips."] * (len(LIMB_JOINTS) <= count < len(_ORDER))
        words += ["Enter saves."] * (count >= len(LIMB_JOINTS))
        self._prompt["text"] = "  ".join([*words, "Backspace undoes.", "Esc quits."])
