"""Sample pictures to exchange when no file is named."""

import io

import numpy as np

_COLOURS = ("magma", "viridis", "cividis", "plasma", "cubehelix")
_HEIGHT, _WIDTH, _STEPS = 180, 240, 48


def sample_pictures(count: int) -> dict[str, bytes]:
    """Different Julia sets as PNG files, by name."""
    from matplotlib.image import imsave

    pictures = {}
    for index in range(count):
        constant = 0.7885 * np.exp(1j * (1.3 + 3.7 * (index * 0.618 % 1)))
        point = np.linspace(-1.6, 1.6, _WIDTH) + 1j * np.linspace(-1.2, 1.2, _HEIGHT)[:, None]
        depth = np.zeros(point.shape)
        for _ in range(_STEPS):
            inside = np.abs(point) < 4
            point = np.where(inside, point * point + constant, point)
            depth += inside
        file = io.BytesIO()
        imsave(file, np.sqrt(depth), cmap=_COLOURS[index % len(_COLOURS)], format="png")
        pictures[f"julia{index + 1}.png"] = file.getvalue()
    return pictures
