"""A DataTree that ArviZ before version 1 accepts; that is the ArviZ of Python 3.11."""

from importlib.metadata import version
from typing import Any

import xarray as xr


class _Groups(tuple[str, ...]):
    def __call__(self) -> list[str]:
        return [name.lstrip("/") for name in self if name != "/"]


class InferenceTree(xr.DataTree):
    """Offers its groups as datasets, and `groups` as a method too, as InferenceData does."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        return item.to_dataset() if isinstance(item, xr.DataTree) else item

    def __getattr__(self, name: str) -> Any:
        if name in ("_groups", "_groups_all"):
            return self.groups()
        return self[name] if name[0] != "_" and name in self.children else super().__getattr__(name)

    @property
    def groups(self) -> _Groups:
        """The paths of the groups; when called, their names."""
        return _Groups(super().groups)


def for_arviz(tree: xr.DataTree) -> xr.DataTree:
    """Return the tree in the form that the installed ArviZ reads."""
    if not version("arviz").startswith("0."):
        return tree
    import arviz

    arviz.InferenceData.register(InferenceTree)
    return InferenceTree(children=tree.children)
