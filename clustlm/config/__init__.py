"""The typed schema of every config key, a module a paper. The values are in `configs/`.

Nothing here imports torch.
"""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
