"""The process as the command owns it, and Ctrl-C while that is still importing its libraries.

Python imports the package before any code of the command runs. A KeyboardInterrupt would end in a
traceback there, or be turned into an ImportError by an extension module, or be swallowed.
"""

import os
import signal
import sys
import time

from hetmix._switch import Switch

BEGAN = time.monotonic()
INTERRUPTED = "Interrupted."
INTERRUPTED_STATUS = 130

# On while the command does its work.
as_command = Switch()


def exit_on_interrupt() -> None:
    """Only in the command: a program that imports hetmix keeps its KeyboardInterrupt."""
    if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _exit)


def raise_on_interrupt() -> None:
    """Once the work begins, there are files and workers to tidy up."""
    if signal.getsignal(signal.SIGINT) is _exit:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_the_command() -> bool:
    # The script, or the module after -m, stands just before the arguments. sys.argv would not do:
    # it hides the module's name at this stage, and a worker is given its parent's.
    program = sys.orig_argv[-len(sys.argv) :][:1]
    names = ("hetmix", "hetmix.exe", "-mhetmix")
    return any(os.path.basename(word).lower() in names for word in program)


def _exit(*_: object) -> None:
    try:
        os.write(2, f"{INTERRUPTED}\n".encode())
    finally:
        os._exit(INTERRUPTED_STATUS)
