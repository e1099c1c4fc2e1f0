"""Draw each summary NAME.json of a folder as NAME.png beside it: `python -m validation.figures FOLDER`."""

import io
import sys
from pathlib import Path

from PIL import Image

import daoe
from validation.figures import drawings, summaries


def save(figure, path):
    """With a palette, the file is a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(path, optimize=True)


paths = sorted(Path(sys.argv[1]).glob("*.json")) if len(sys.argv) == 2 else []
if not paths:
    sys.exit("name a folder of summaries: docs/figures, or figures in the folder of a report")
for path in paths:
    try:
        save(drawings.draw(summaries.read(path)), path.with_suffix(".png"))
    except daoe.InputError as error:
        sys.exit(str(error))
    print(f"wrote {path.with_suffix('.png')}")
