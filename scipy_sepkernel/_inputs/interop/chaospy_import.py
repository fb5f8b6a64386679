"""Import chaospy when it is first needed, and keep it from configuring the user's logging.

On import, chaospy and its numpoly call `logging.basicConfig`. That would send every record of the
program to the null device, and make the user's own later call of it do nothing.
"""

import logging
import sys
from typing import Any


def import_chaospy() -> Any:
    """Return the module chaospy."""
    placeholder = logging.NullHandler()  # basicConfig leaves alone a logger that has a handler
    if "chaospy" not in sys.modules:
        logging.root.addHandler(placeholder)
    try:
        import chaospy
    finally:
        logging.root.removeHandler(placeholder)
    return chaospy
