# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the folder for Python modules under the given prefix, relative to it."""

import site
import sys
from pathlib import Path


def python_dir(prefix: Path) -> Path:
    """One that this interpreter already searches, if there is one; Debian's are unusual."""
    for folder in map(Path, [*site.getsitepackages(), site.getusersitepackages()]):
        if len(folder.parents) > 2 and folder.parents[2] == prefix:
            return folder.relative_to(prefix)
    return Path("lib", "python{}.{}".format(*sys.version_info), "site-packages")


if __name__ == "__main__":
    print(python_dir(Path(sys.argv[1])))
