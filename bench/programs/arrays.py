"""Image arithmetic in numpy, where each operator makes a temporary of some megabytes: arrays.py SEED."""
import sys

import numpy
from numpy.typing import NDArray


def sharpened(image: NDArray[numpy.float32]) -> NDArray[numpy.float32]:
    around = image[:-2, 1:-1] + image[2:, 1:-1] + image[1:-1, :-2] + image[1:-1, 2:]
    return numpy.clip(image[1:-1, 1:-1] * 5 - around, 0, 255)


random = numpy.random.default_rng(int(sys.argv[1]))
scene = random.integers(256, size=(2600, 2600), dtype=numpy.uint8)
total = 0
for _ in range(40):
    height, width = random.integers(1100, 2600, size=2)
    total += int(sharpened(scene[:height, :width].astype(numpy.float32)).astype(numpy.uint8)[::16].sum())
print(total)
