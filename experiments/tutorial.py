"""Run the tutorial's code, for its pictures and what it prints."""

import contextlib
import pathlib
import re
import shutil

from experiments.report import IMAGES


def main() -> None:
    page = (IMAGES.parent / "tutorial.md").read_text("utf-8")
    with contextlib.chdir(IMAGES.parents[1]):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        for picture in pathlib.Path().glob("tutorial_*.png"):
            shutil.move(picture, IMAGES / picture.name)


if __name__ == "__main__":
    main()
