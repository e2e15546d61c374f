import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]


def plain(name):
    return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")


def test_all_that_the_package_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = (each for name, each in project["optional-dependencies"].items() if name not in ("dev", "bench"))
    declared = {plain(line) for lines in (project["dependencies"], *extras) for line in lines}
    modules = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    foreign, sources = (
        {name.split(".")[0] for name in modules} - sys.stdlib_module_names,
        packages_distributions(),
    )
    assert "numpy" in foreign
    assert not {name for name in foreign if not declared & set(map(plain, sources.get(name, [name])))}
