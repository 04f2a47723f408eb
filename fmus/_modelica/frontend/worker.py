"""A script that runs rumoca, in a process of its own so that a crash or a hang stays there.

It reads a JSON request, and prints JSON lines: a fault, or null and then two stages of the model.
"""

import json
import sys
from contextlib import suppress

import rumoca

MAX_BYTES = 4 * 2**30


def answer(files: list[str], text: str, model: str) -> list[str]:
    for position, content in enumerate(files):
        for diagnostic in rumoca.validate_source(content, filename="source"):
            if diagnostic.level == "error" and diagnostic.message.startswith("EP"):  # the parser's
                return [json.dumps({"file": position, "report": diagnostic.message})]
    if not model:
        return ["null"]
    try:
        loaded = rumoca.Session().loads(text, model=model, filename="source")
        return ["null", loaded.to_json("flat", pretty=False), loaded.to_json("dae", pretty=False)]
    except rumoca.RumocaError as error:
        return [json.dumps({"report": str(error)})]
    except BaseException as panic:  # a panic in Rust is not an Exception
        return [json.dumps({"report": f"panic: {panic}"})]


if __name__ == "__main__":
    if sys.platform != "win32":
        import resource

        with suppress(ValueError):  # there is a lower limit already
            resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
    sys.stdout.buffer.write("\n".join(answer(**json.load(sys.stdin))).encode())
