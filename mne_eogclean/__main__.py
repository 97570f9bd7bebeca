"""``python -m mne_eogclean`` is the command ``mne-eogclean``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
