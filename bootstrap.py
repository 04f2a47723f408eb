"""Run a command in this checkout's own environment, which is set up on first use.

python3 bootstrap.py plantloop compare williams-otto
python3 bootstrap.py pytest
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
EXTRAS = {"plantloop": "live", "pytest": "test", "mkdocs": "docs", "python": "test,benchmark"}
OTHER_EXTRAS = "test,lint"


def install(extras: str) -> None:
    """Install the project, unless that was done for this pyproject.toml in this place."""
    content = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)
    stamp = ENVIRONMENT / f"installed-{extras}-{hashlib.sha256(content).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing plantloop[{extras}] into {ENVIRONMENT} ...", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [PROGRAMS / "python", "-m", "pip", "--disable-pip-version-check", "--quiet"]
    if subprocess.call([*pip, "install", "--editable", f".[{extras}]"], cwd=ROOT):
        sys.exit("The installation failed: see pip's message above.")
    stamp.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("plantloop needs Python 3.11 or newer.")
    if not arguments or arguments[0].startswith("-"):
        sys.exit(__doc__)
    install(EXTRAS.get(arguments[0], OTHER_EXTRAS))
    os.environ["PATH"] = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    if os.name != "nt":
        os.execvp(arguments[0], arguments)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the command's to handle
    return subprocess.call([PROGRAMS / arguments[0], *arguments[1:]])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
