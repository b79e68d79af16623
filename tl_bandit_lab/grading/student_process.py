"""The process in which a submission runs. It gets pickled requests, and answers each with one line of text."""

import json
import os
import pickle
import sys
import traceback
from pathlib import Path
from typing import IO, Any

from tl_bandit_envs import checks
from tl_bandit_lab.design.entrants import Entrant
from tl_bandit_lab.design.usercode import import_file

CLASS_NAME = "StudentAgent"
_MAX_MESSAGE = 3_000


def serve(path: Path, requests: IO[bytes], replies: IO[bytes]) -> None:
    stage, rounds = "while its file was being read", 0
    try:
        maker = Entrant(path.stem, _agent_class(import_file(path)), {})
        while requests.peek(1):  # type: ignore[attr-defined]
            verb, *arguments = pickle.load(requests)
            if verb == "begin":
                stage, rounds = "in __init__", 0
                task, seed = arguments
                agent = maker.build_for(task, seed)
            elif verb == "update":
                stage = f"in update, in round {rounds}"
                agent.update(*arguments)
                rounds += 1
                continue  # the grader does not wait for this
            stage = f"in act, in round {rounds}"
            replies.write(b"%d\n" % (checks.arm(agent.act(*arguments), task.n_arms) if verb == "act" else 0))
            replies.flush()
    except BaseException as error:
        replies.write(json.dumps(_explain(error, stage, path)[-_MAX_MESSAGE:]).encode() + b"\n")
        replies.flush()


def _agent_class(module: Any) -> type:
    own = [each for each in vars(module).values() if isinstance(each, type) and each.__module__ == module.__name__]
    found = {each for each in own if hasattr(each, "act") and hasattr(each, "update")}
    if hasattr(module, CLASS_NAME) or len(found) == 1:
        return getattr(module, CLASS_NAME, None) or found.pop()
    raise LookupError(f"the file must define a class {CLASS_NAME}, with the methods act and update")


def _explain(error: BaseException, stage: str, path: Path) -> str:
    if isinstance(error, SystemExit):
        return (
            f"It called exit {stage}. Leave the loop to the grader, and keep scripts under if __name__ == '__main__'."
        )
    if isinstance(error, MemoryError):
        return f"It asked for more memory than there is {stage}."
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename) == path]
    details = "".join(traceback.format_list(own[-5:]) + traceback.format_exception_only(error))
    kind = "has a syntax error" if isinstance(error, SyntaxError) else f"raised an error {stage}"
    return f"It {kind}:\n{details.replace(str(path), path.name).rstrip()}"


if __name__ == "__main__":
    # The pipes move aside, so that the submission's print and input cannot touch them.
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    serve(Path(sys.argv[1]), *pipes)
