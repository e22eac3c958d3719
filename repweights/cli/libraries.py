"""Spare a command the import of libraries that it will not use."""

import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

# scipy asks numpy for every name that it has, and so loads these. They are about a third of its time to import.
UNUSED_PARTS_OF_NUMPY = ("f2py", "testing")


def postpone_unused_imports() -> None:
    """Have these parts of numpy load when something within them is first wanted."""
    import numpy as np

    for part in UNUSED_PARTS_OF_NUMPY:
        name = f"numpy.{part}"
        spec = None if name in sys.modules else find_spec(name)
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = module_from_spec(spec)
            sys.modules[name] = module
            spec.loader.exec_module(module)
            setattr(np, part, module)
