"""A stand-in for omc: its ZeroMQ protocol, and the signatures in its scripting reference.

It records each call, and what it loads, in $STAND_IN_LOG. A word in the Modelica text chooses how
the export goes wrong.
"""

import json
import os
import re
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
ERROR = """{record OpenModelica.Scripting.ErrorMessage
    info = record OpenModelica.Scripting.SourceInfo
    filename = "Pendulum.mo",
    readonly = false,
    lineStart = 7,
    columnStart = 3,
    lineEnd = 7,
    columnEnd = 20
end OpenModelica.Scripting.SourceInfo;,
    message = "Variable unknown not found in scope Pendulum.",
    kind = .OpenModelica.Scripting.ErrorKind.translation,
    level = .OpenModelica.Scripting.ErrorLevel.error,
    id = 3
end OpenModelica.Scripting.ErrorMessage;}
"""


class Compiler:
    def __init__(self):
        self.loaded = ""
        self.messages = "{}\n"

    def answer(self, expression):
        name, _, arguments = expression.removesuffix(")").partition("(")
        if name not in SIGNATURES or not re.fullmatch(SIGNATURES[name], arguments):
            return f"Error occurred building AST\n{expression}"
        if name == "getMessagesStringInternal":
            messages, self.messages = self.messages, "{}\n"
            return messages
        record(expression)
        if name == "loadFile":
            self.loaded += Path(json.loads(arguments)).read_text(encoding="utf-8")
            record(self.loaded)
        if name == "cd":
            os.chdir(json.loads(arguments))
            return json.dumps(str(Path.cwd()))
        if name == "getErrorString":
            return '"Error: cmake was not found"\n'
        return self.export() if name == "buildModelFMU" else "true\n"

    def export(self):
        if "crash" in self.loaded:
            sys.exit(11)
        if "unknown" in self.loaded:
            self.messages = ERROR
        if "unknown" in self.loaded or "silent" in self.loaded:
            return '""\n'
        Path("made.fmu").write_text(self.loaded, encoding="utf-8")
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
