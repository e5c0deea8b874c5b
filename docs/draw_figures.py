"""Draw the manual's pictures: each image that follows a snippet is that snippet's figure.

python docs/draw_figures.py [page ...]
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
SNIPPET = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[[^]]*\]\((\S+)\))?", re.DOTALL | re.MULTILINE)


def draw(page: Path) -> None:
    snippets, names = SNIPPET.findall(page.read_text()), {"__name__": "__main__"}
    for code, image in snippets if any(image for _, image in snippets) else ():
        exec(code, names)
        if image:
            plt.savefig(DOCS / image, dpi=80, bbox_inches="tight")
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    pages = [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.glob("*.md"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in pages:
            draw(page)
