"""Arrays in, arrays out.

The names in `__init__.pyi` are imported at their first use. So a command's module can hold both
its declaration and its mathematics, and `--help` still needs no NumPy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
