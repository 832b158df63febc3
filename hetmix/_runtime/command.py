"""The process as the command owns it. A program that imports hetmix is spared all of this."""

import gc
import os
import sys
import time

from hetmix._runtime.interrupts import exit_on_interrupt
from hetmix._runtime.switch import Switch

BEGAN = time.monotonic()
# Loading libraries and compiling make many objects and little garbage.
OBJECTS_BETWEEN_COLLECTIONS = 100_000

# This is on while the command does its work.
as_command = Switch()


def prepare_process() -> None:
    """Set up Ctrl-C and garbage collection for the command, before its libraries are imported."""
    if _is_the_command():
        exit_on_interrupt()
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)


def _is_the_command() -> bool:
    # The script, or the module after -m, stands just before the arguments. sys.argv would not do:
    # it hides the module's name at this stage, and a worker is given its parent's.
    program = sys.orig_argv[-len(sys.argv) :][:1]
    names = ("hetmix", "hetmix.exe", "-mhetmix")
    return any(os.path.basename(word).lower() in names for word in program)
