import ctypes
import importlib.util

import casadi as ca
import pytest

from fmus._c.native import compile_functions
from fmus._c.toolchain import compile_library, compiler_command, find_platform, host_platform
from fmus._common.errors import InputError, RunError

ANSWER = """
#ifdef _WIN32
__declspec(dllexport)
#else
__attribute__((visibility("default")))
#endif
int answer(void) { return ANSWER; }
"""


@pytest.fixture
def no_system_compiler(monkeypatch, tmp_path):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))


def test_a_library_is_compiled_in_a_folder_with_awkward_characters(tmp_path):
    source = tmp_path / "my $files; é" / "answer.c"
    source.parent.mkdir()
    source.write_text(ANSWER)
    library = source.with_suffix(host_platform().library_suffix)
    compile_library([source], library, defines=["ANSWER=42"])
    assert ctypes.CDLL(str(library)).answer() == 42


def test_the_compilers_own_error_is_shown(tmp_path):
    (tmp_path / "answer.c").write_text(ANSWER)
    with pytest.raises(RunError, match=r"(?s)answer\.c.*ANSWER"):
        compile_library([tmp_path / "answer.c"], tmp_path / "answer.so")


@pytest.mark.usefixtures("no_system_compiler")
def test_ziglang_stands_in_for_a_missing_compiler(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name == "ziglang")
    assert compiler_command(host_platform())[1:4] == ("-m", "ziglang", "cc")


@pytest.mark.usefixtures("no_system_compiler")
@pytest.mark.parametrize("platform", [host_platform(), find_platform("win32")])
def test_without_a_compiler_the_error_says_how_to_get_one(monkeypatch, platform):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install \"plantloop\[cc\]\""):
        compiler_command(platform)


def test_a_wrong_cc_variable_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match="CC names 'no-such-compiler'"):
        compiler_command(host_platform())


def test_compiled_functions_agree_with_interpreted_ones():
    x = ca.SX.sym("x", 2)
    functions = [
        ca.Function("wave", [x], [ca.sin(x), x[0] / x[1]]),
        ca.Function("twice", [x], [2 * x]),
    ]
    wave, twice = compile_functions(functions)
    assert [each.elements() for each in wave([1, 4])] == [ca.sin(ca.DM([1, 4])).elements(), [0.25]]
    assert twice([1, 4]).elements() == [2, 8]
