"""With this folder on the path, `import kenlm` gives clustlm's stand-in."""

import importlib
import sys

sys.modules[__name__] = importlib.import_module("clustlm.adapters.kenlm")
