"""Print the oldest release that pyproject.toml allows of each library for files."""

import re
import tomllib
from pathlib import Path

LIBRARIES = "astropy av h5py hdf5plugin imagecodecs openexr pillow rawpy tifffile"


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for name, version in re.findall(r"(\w+)>=([\d.]+)", " ".join(group)):
            if name.lower() in LIBRARIES.split():
                print(f"{name}=={version}")


if __name__ == "__main__":
    main()
