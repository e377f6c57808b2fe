"""An InferenceData that also passes for a DataTree, under ArviZ 0.23 (that of Python 3.11)."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import arviz
import xarray as xr


class _Groups(tuple[str, ...]):
    def __call__(self) -> list[str]:
        return [name.lstrip("/") for name in self if name != "/"]


def _of_tree(name: str) -> Callable[..., Any]:
    return lambda self, *given, **options: getattr(self._tree(), name)(*given, **options)


def _either(name: str) -> Callable[..., Any]:
    """Make a method that is an InferenceData's, or a tree's for arguments that only it takes."""

    @functools.wraps(own := getattr(arviz.InferenceData, name))
    def method(*given: Any, **options: Any) -> Any:
        try:
            return own(*given, **options)
        except (KeyError, TypeError):
            return _of_tree(name)(*given, **options)

    return method


@xr.DataTree.register
class InferenceTree(arviz.InferenceData):
    """Whatever an InferenceData lacks is read from a tree of the same datasets."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_groups" not in vars(self):
            raise AttributeError(name)
        return getattr(self._tree(), name)

    def __getitem__(self, key: str) -> Any:
        if key in self._groups_all:
            return super().__getitem__(key)
        item = self._tree()[key]
        return item.to_dataset() if isinstance(item, xr.DataTree) else item

    def __setitem__(self, key: str, group: xr.Dataset | xr.DataTree) -> None:
        setattr(self, key, group.to_dataset() if isinstance(group, xr.DataTree) else group)
        if key not in self._groups_all:
            self._groups.append(key)

    def __delitem__(self, key: str) -> None:
        delattr(self, key)

    @property
    def groups(self) -> _Groups:
        """The paths of the groups, as in a tree; when called, their names."""
        return _Groups(["/", *(f"/{name}" for name in self._groups_all)])

    def copy(self, *, deep: bool = True, inherit: bool = True) -> "InferenceTree":
        """Return a copy."""
        return InferenceTree(self.attrs, **{name: x.copy(deep) for name, x in self.items()})

    def update(self, groups: Mapping[str, xr.Dataset | xr.DataTree]) -> None:
        """Add or replace groups."""
        for name, group in groups.items():
            self[name] = group

    sel, isel, assign, to_netcdf = map(_either, ["sel", "isel", "assign", "to_netcdf"])
    __mul__, __rmul__, __sub__, __truediv__ = map(
        _of_tree, ["__mul__", "__rmul__", "__sub__", "__truediv__"]
    )

    def _tree(self) -> xr.DataTree:
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=self.attrs), **self})
