"""A stand-in for omc: its ZeroMQ protocol, and the signatures in its scripting reference.

It records each call, and what it loads, in $STAND_IN_LOG. A word in the Modelica text chooses how
the export goes wrong. As in omc's source, there is one queue of messages, which either way of
asking empties, and an error in it does not mean that a call has failed.
"""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import zmq

STRING = r'"(?:[^"\\]|\\.)*"'
NAMED = (
    rf'version="[12]\.0"|fmuType="(me|cs|me_cs)"|fileNamePrefix={STRING}'
    r"|includeResources=(true|false)"
)
SIGNATURES = {
    "setModelicaPath": rf"{STRING}( \+ getModelicaPath\(\))?",
    "cd": STRING,
    "loadFile": STRING,
    "loadString": STRING,
    "setCommandLineOptions": STRING,
    "buildModelFMU": rf"[\w.]+(, ({NAMED}))*",
    "getErrorString": "",
    "getMessagesStringInternal": "",
}
MESSAGE = """record OpenModelica.Scripting.ErrorMessage
    info = record OpenModelica.Scripting.SourceInfo
    filename = "{file}",
    readonly = false,
    lineStart = {line},
    columnStart = 0,
    lineEnd = {line},
    columnEnd = 0
end OpenModelica.Scripting.SourceInfo;,
    message = {text},
    kind = .OpenModelica.Scripting.ErrorKind.translation,
    level = .OpenModelica.Scripting.ErrorLevel.{level},
    id = 3
end OpenModelica.Scripting.ErrorMessage;"""


class Compiler:
    def __init__(self):
        self.loaded = ""
        self.queue = []

    def say(self, level, text, file="", line=0):
        quoted = json.dumps(text, ensure_ascii=False)
        self.queue.append({"level": level, "text": quoted, "file": file, "line": line})

    def answer(self, expression):
        name, _, arguments = expression.removesuffix(")").partition("(")
        if name not in SIGNATURES or not re.fullmatch(SIGNATURES[name], arguments):
            return f"Error occurred building AST\n{expression}"
        if name in ("getMessagesStringInternal", "getErrorString"):
            said, self.queue = self.queue, []
            if name == "getErrorString":
                return json.dumps("".join(json.loads(each["text"]) + "\n" for each in said)) + "\n"
            return "{" + ",".join(MESSAGE.format(**each) for each in reversed(said)) + "}\n"
        record(expression)
        if name == "loadFile":
            return self.load(Path(json.loads(arguments)))
        if name == "cd":
            os.chdir(json.loads(arguments))
            return json.dumps(str(Path.cwd()))
        return self.export() if name == "buildModelFMU" else "true\n"

    def load(self, file):
        text = file.read_text(encoding="utf-8")
        if "broken" in text:
            self.say("error", "Missing token: SEMICOLON", file.name, 1)
            return "false\n"
        if "offline" in text:
            self.say("error", "Failed to download package index")
        self.loaded += text
        record(self.loaded)
        return "true\n"

    def export(self):
        if "crash" in self.loaded:
            sys.exit(11)
        if "unknown" in self.loaded:
            self.say("error", "Variable unknown not found in scope Pendulum.", "Pendulum.mo", 7)
        if "warned" in self.loaded:
            self.say("notification", "Looking in C:\\Müller")
            self.say("warning", '"cmake" was not found')
        if any(word in self.loaded for word in ("unknown", "warned", "silent")):
            return '""\n'
        Path("made.fmu").write_text(self.loaded, encoding="utf-8")
        if ready := os.environ.get("STAND_IN_FMU"):
            shutil.copyfile(ready, "made.fmu")
        return json.dumps(str(Path("made.fmu").absolute())) + "\n"


def record(text):
    with Path(os.environ["STAND_IN_LOG"]).open("a", encoding="utf-8") as log:
        print(text, file=log)


def serve():
    socket = zmq.Context().socket(zmq.REP)
    port = socket.bind_to_random_port("tcp://127.0.0.1")
    port_file = Path(os.environ["STAND_IN_LOG"]).with_suffix(".port")
    port_file.write_text(f"tcp://127.0.0.1:{port}")
    print(f"\nDumped server port in file: {port_file}", flush=True)
    compiler = Compiler()
    while True:
        socket.send_string(compiler.answer(socket.recv_string()))


serve()
