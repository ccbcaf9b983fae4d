"""An open digital twin for district heating.

`__init__.pyi` declares the public Python interface, for type checkers and for this module alike.
The names load on first use, so that importing the package, and with it `agm-twin --help`, stays
quick.
"""

import lazy_loader

from agm_twin.core.code_cache import ensure_code_cache as _ensure_code_cache

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_ensure_code_cache()
