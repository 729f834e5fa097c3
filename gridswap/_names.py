"""The packages behind this one have common names, so say so if a user's own file hides one."""

from importlib.util import find_spec

for _name in ("online", "sim", "scenarios"):
    if (_found := find_spec(_name)) is not None and _found.submodule_search_locations is None:
        raise ImportError(f"{_found.origin} hides gridswap's package {_name!r}; give that file another name")
