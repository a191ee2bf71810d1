"""Draw the gallery's pictures again: `python docs/make_gallery.py [PAPER]...`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

GALLERY = Path(__file__).parent / "images" / "gallery"
WIDTH, LARGEST = 860, 120_000  # pixels, bytes


def shrink(source: Path, target: Path) -> None:
    with Image.open(source) as full:
        size = (WIDTH, round(full.height * WIDTH / full.width))
        small = full.convert("RGB").resize(size, Image.Resampling.BOX)
    for colours in (256, 128, 64, 32, 16):
        small.quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)
        if target.stat().st_size <= LARGEST:
            return


if __name__ == "__main__":
    GALLERY.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "sweep", "reproduce", *sys.argv[1:], "--output", folder]
        code = subprocess.run(command).returncode
        for picture in Path(folder).glob("*.png"):
            shrink(picture, GALLERY / picture.name)
    sys.exit(code)
