"""Run the named benchmarks, or all: each module here with a `main`."""

import pkgutil
import sys
from importlib import import_module
from pathlib import Path

HELPERS = {"__main__", "harness"}
names = [
    module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if module.name not in HELPERS
]
if unknown := [name for name in sys.argv[1:] if name not in names]:
    sys.exit(f"There is no benchmark {unknown[0]!r}; there are {', '.join(names)}.")
for name in sys.argv[1:] or names:
    print(f"\n# {name}", flush=True)
    import_module(f"benchmarks.{name}").main()
