"""Test the installed wheel at both ends of what it declares: the newest versions, and the lowest."""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
OLDEST = tuple(map(int, re.findall(r"\d+", PROJECT["requires-python"])))
EXTRAS = ("distributed", "heic", "microscopy", "xisf")
TESTS = ("io", "cli", "pipeline/test_series.py", "pipeline/test_batch.py", "core/test_kernel_cache.py")
UV = (sys.executable, "-m", "uv", "--quiet")


def pythons() -> dict[tuple[int, ...], Path]:
    """Each released minor version on the PATH or in pyenv, with its interpreter."""
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    found = {}
    for folder in (*map(Path, os.get_exec_path()), *pyenv.glob("versions/3*[0-9]/bin")):
        for path in folder.glob("python3*"):
            if re.fullmatch(r"python3(\.\d+)?", path.name) and os.access(path, os.X_OK):
                answer = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
                if version := re.fullmatch(r"Python (\d+)\.(\d+)\.\d+\s*", answer):  # an idle shim has none
                    found.setdefault(tuple(map(int, version.groups())), path)
    return found


def passes(title: str, python: Path, requirements: list[str], wheel: Path) -> bool:
    venv = Path(tempfile.mkdtemp(dir=wheel.parent))
    inner, output = venv / "bin" / "python", f"== {title}: {python}\n"
    for command in (
        [*UV, "venv", "--python", python, venv],
        [*UV, "pip", "install", "--python", inner, wheel, "pytest", "hypothesis", *requirements],
        [inner, "-m", "pytest", "-q", "-p", "no:cacheprovider", *(f"tests/{name}" for name in TESTS)],
    ):
        done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        output += done.stdout
        if done.returncode:
            break
    print(output, flush=True)
    return not done.returncode


def main() -> bool:
    found, runs = pythons(), []
    declared = [*PROJECT["dependencies"], *(r for e in EXTRAS for r in PROJECT["optional-dependencies"][e])]
    if max(found) <= OLDEST:
        print("No second Python was found on the PATH or in pyenv, so no newer one is tested.")
    else:
        runs.append(("The newest Python and libraries", found[max(found)], declared))
    if OLDEST not in found:
        print(f"No Python {OLDEST[0]}.{OLDEST[1]} was found, so the lowest libraries are not tested.")
    else:
        runs.append(("The lowest libraries", found[OLDEST], [r.replace(">=", "==") for r in declared]))
    # Side by side, since most of the time goes into compiling kernels on one core.
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        subprocess.run([*UV, "build", "--wheel", "--out-dir", folder, ROOT], check=True)
        (wheel,) = Path(folder).glob("*.whl")
        return all(list(pool.map(lambda run: passes(*run, wheel), runs)))


if __name__ == "__main__":
    sys.exit(not main())
