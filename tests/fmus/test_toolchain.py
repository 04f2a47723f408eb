import ctypes
import importlib.util
import os
import shlex
import sys
import sysconfig
from pathlib import Path

import casadi as ca
import pytest

from fmus._c.native import compile_functions
from fmus._c.platforms import binary_folders, find_platform, host_platform
from fmus._c.toolchain import compile_library, compiler_command, compiler_key
from fmus._common import cache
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


needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="the compiler is a shell script")


def install(path, script):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return path


@needs_a_shell
@pytest.mark.parametrize(
    "fault",
    [
        'case "$*" in *-fPIC*) echo "unsupported option" >&2; exit 1;; esac',  # clang for MSVC
        'while [ "$1" != -o ]; do shift; done; echo "for another processor" > "$2"',
    ],
)
def test_a_compiler_whose_library_does_not_load_is_passed_over(fault, tmp_path, monkeypatch):
    real = shlex.join(compiler_command(host_platform()))
    bad, good = install(tmp_path / "cc", fault), install(tmp_path / "gcc", f'exec {real} "$@"')
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    assert compiler_command(host_platform()) == (str(good),)
    monkeypatch.setenv("CC", str(bad))
    with pytest.raises(InputError, match=r"(?s)CC names .*(unsupported option|does not load)"):
        compiler_command(host_platform())


@needs_a_shell
def test_another_compiler_does_not_get_this_ones_binaries(tmp_path, monkeypatch):
    real, first_key = shlex.join(compiler_command(host_platform())), compiler_key(host_platform())
    x = ca.SX.sym("x")
    functions = [ca.Function("twice", [x], [2 * x])]
    compile_functions(functions)
    calls = tmp_path / "calls"
    other = install(tmp_path / r"tools\new\gcc", f'echo "$@" >> {calls}; exec {real} "$@"')
    monkeypatch.setenv("CC", f"{other} -w")
    compile_functions(functions)
    assert "functions.c" in calls.read_text()
    second_key = compiler_key(host_platform())
    install(other, f'exec {real} "$@"')
    assert len({first_key, second_key, compiler_key(host_platform())}) == 3


def test_an_intel_python_on_windows_for_arm_builds_for_intel(monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: "ARM64")
    monkeypatch.setattr(sysconfig, "get_platform", lambda: "win-amd64")
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        found = host_platform()
    assert found.name == "x86_64-windows"


def test_an_arm_binary_has_its_own_folder_and_the_intel_one_if_that_is_free():
    arm, intel = find_platform("aarch64-darwin"), find_platform("darwin64")
    assert binary_folders([arm], 2) == {"aarch64-darwin": arm, "darwin64": arm}
    assert binary_folders([arm, intel], 2) == {"aarch64-darwin": arm, "darwin64": intel}
    assert binary_folders([arm], 3) == {"aarch64-darwin": arm}


def test_the_cache_waits_for_a_virus_scanner(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, Path.replace

    def replace_when_scanned(draft, target):
        if refusals:
            raise refusals.pop()
        return replace(draft, target)

    monkeypatch.setenv("PLANTLOOP_CACHE", str(tmp_path))
    monkeypatch.setattr(Path, "replace", replace_when_scanned)
    folder = cache.cached_folder("kind", "key", lambda draft: (draft / "new.dll").touch())
    assert (refusals, [file.name for file in folder.iterdir()]) == ([], ["new.dll"])


def test_compiled_functions_agree_with_interpreted_ones():
    x = ca.SX.sym("x", 2)
    functions = [
        ca.Function("wave", [x], [ca.sin(x), x[0] / x[1]]),
        ca.Function("twice", [x], [2 * x]),
    ]
    wave, twice = compile_functions(functions)
    assert [each.elements() for each in wave([1, 4])] == [ca.sin(ca.DM([1, 4])).elements(), [0.25]]
    assert twice([1, 4]).elements() == [2, 8]
