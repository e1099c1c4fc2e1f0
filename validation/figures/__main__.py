"""Draw each summary NAME.json of a folder as NAME.png beside it: `python -m validation.figures FOLDER`."""

import sys
from pathlib import Path

import daoe
from validation.figures import drawings, summaries

paths = sorted(Path(sys.argv[1]).glob("*.json")) if len(sys.argv) == 2 else []
if not paths:
    sys.exit("name a folder of summaries: docs/figures, or figures in the folder of a report")
for path in paths:
    try:
        drawings.draw(summaries.read(path)).savefig(path.with_suffix(".png"), dpi=100)
    except daoe.InputError as error:
        sys.exit(str(error))
    print(f"wrote {path.with_suffix('.png')}")
