"""The `smalti` command, with the node types that Python defines."""

import os
import signal
import sys

from . import _native
from ._finder import Finder


def main() -> None:
    # The command has its own way with Ctrl-C, and Python's would raise once it returned.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # `python -m` puts the current folder on the path. The command imports from none that the user has not named.
    if sys.path and __name__ == "__main__" and not sys.flags.safe_path and sys.path[0] == os.getcwd():
        del sys.path[0]
    sys.exit(_native.main(["smalti", *sys.argv[1:]], Finder()))


if __name__ == "__main__":
    main()
