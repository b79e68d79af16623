"""Whose fault an error is: the input's, the user's code's, or ours."""

import dis
import os
import traceback
from types import FrameType

from tl_bandit_lab.studies.user_code.origins import is_ours, is_users


class EnvFailure(ValueError):
    """A problem failed in a trial. It may come from a worker, which leaves no traceback to judge by."""


def is_refusal(error: BaseException) -> bool:
    """Whether its message says all that the user needs: we or their code raised it on purpose, or the machine did.

    A TypeError or ValueError that Python or a library raises under our code is a slip of ours, like any other.
    """
    if isinstance(error, ImportError):
        # A package is missing, or else the error was raised with a message of its own.
        return error.name is None or (isinstance(error, ModuleNotFoundError) and not is_ours(error.name))
    if isinstance(error, OSError | MemoryError | EnvFailure):
        return True
    last = error.__traceback__
    if last is None or not isinstance(error, TypeError | ValueError):
        return False
    while last.tb_next:
        last = last.tb_next
    module, instruction = _module_of(last.tb_frame), last.tb_frame.f_code.co_code[last.tb_lasti]
    return dis.opname[instruction] == "RAISE_VARARGS" and (is_ours(module) or is_users(module))


def is_our_bug(error: BaseException) -> bool:
    """Whether it is no refusal, and our code ran after any of the user's."""
    modules = [_module_of(frame) for frame, _ in traceback.walk_tb(error.__traceback__)]
    blamed = [module for module in modules if is_ours(module) or is_users(module)]
    return not is_refusal(error) and bool(blamed) and is_ours(blamed[-1])


def describe_error(error: BaseException) -> str:
    """One line, which ends with the last place in the user's own code."""
    own = [
        f" ({os.path.basename(frame.f_code.co_filename)}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if is_users(_module_of(frame))
    ]
    return f"{type(error).__name__}: {error}" + "".join(own[-1:])


def _module_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")
