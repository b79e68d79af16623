"""An instructor's own check: a function that plays with the student's agent and asserts what it should do."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tl_bandit_lab.course.checks.scripted_problems import Bench, Fault
from tl_bandit_lab.course.submission import SubmissionFailed
from tl_bandit_lab.studies.user_code import loading
from tl_bandit_lab.studies.user_code.errors import describe_error

_NO_REASON = "Your agent did not do what this check asks."


def own_check(reference: str, folder: Path) -> Callable[[Bench], str]:
    function: Any = loading.load(reference, folder)
    try:
        inspect.signature(function).bind("agent")
    except TypeError:
        raise TypeError(f"the check {reference} must be a function of one argument, the agent") from None

    def check(bench: Bench) -> str:
        try:
            answer = function(bench.agent)
        except AssertionError as failure:
            raise Fault(str(failure) or _NO_REASON, "") from None
        except SubmissionFailed:
            raise
        except Exception as error:  # the instructor's mistake must not become a student's mark
            raise ValueError(f"the check {reference} is broken: {describe_error(error)}") from error
        if answer is not None and not isinstance(answer, bool | np.bool_):
            raise ValueError(f"the check {reference} must assert, or return True or False; it returned {answer!r}")
        if answer is not None and not answer:
            raise Fault(_NO_REASON, "")
        return ""

    return check
