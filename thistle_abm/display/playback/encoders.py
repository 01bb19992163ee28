"""Writing pictures as a GIF or an MP4."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

from PIL import Image

from thistle_abm.errors import InputError

_LAST_PICTURE_SECONDS = 2


def write_gif(path: Path, pictures: Iterator[Image.Image], speed: float, colours: bytes) -> None:
    """A looping GIF in `colours`, of `speed` pictures a second, which rests on its last."""
    # With one undithered palette, what stands still neither flickers nor is stored twice.
    palette = Image.new("P", (1, 1))
    palette.putpalette(colours)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    seconds = [1 / speed] * len(rest) + [max(1 / speed, _LAST_PICTURE_SECONDS)]
    durations = [round(1000 * time) for time in seconds]
    first.save(
        path,
        "GIF",
        save_all=True,
        append_images=rest,
        duration=durations if rest else durations[0],
        loop=0,
    )


def video_library() -> Any:
    """imageio-ffmpeg, or an error that says how to get it."""
    try:
        import imageio_ffmpeg
    except ImportError:
        raise InputError(
            "An .mp4 needs the video extra: pip install 'thistle-abm[video]'. A .gif does not."
        ) from None
    return imageio_ffmpeg


def write_mp4(path: Path, pictures: Iterator[Image.Image], speed: float) -> None:
    """An H.264 film of `speed` pictures a second."""
    first = next(pictures)
    writer = video_library().write_frames(
        str(path.absolute()),
        first.size,
        fps=speed,
        quality=7,
        macro_block_size=2,
        ffmpeg_log_level="error",
        # Some players stall on a slow frame rate, so pictures are repeated up to a usual one.
        output_params=["-r", f"{max(speed, 24):g}", "-movflags", "+faststart", "-f", "mp4"],
    )
    with closing(writer):
        writer.send(None)
        for picture in chain([first], pictures):
            writer.send(picture.tobytes())
