"""A script that runs rumoca, in a process of its own so that a crash or a hang stays there.

It reads a JSON request and prints JSON lines: an outcome and, if that is empty, two models.
"""

import json
import sys

import rumoca


def main() -> None:
    request = json.load(sys.stdin)
    for position, text in enumerate(request["files"]):
        for diagnostic in rumoca.validate_source(text, filename="source"):
            if diagnostic.level == "error" and diagnostic.message.startswith("EP"):
                print(json.dumps({"file": position, "error": diagnostic.message}))
                return
    if not request["model"]:
        print("{}")
        return
    try:
        model = rumoca.Session().loads(request["text"], model=request["model"], filename="source")
        stages = [model.to_json("flat", pretty=False), model.to_json("dae", pretty=False)]
    except rumoca.RumocaError as error:
        print(json.dumps({"error": str(error)}))
        return
    sys.stdout.buffer.write("\n".join(["{}", *stages]).encode())


if __name__ == "__main__":
    main()
