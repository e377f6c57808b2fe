"""Released names and signatures are permanent: lines may be added to the list, and lengthened.

`python -m tests.test_public_interface` adds the lines of new names.
"""

import inspect
import subprocess
import sys
from pathlib import Path

import bayesdfm as bd
from bayesdfm.models.loading import result_classes

LIST = Path(__file__).parent / "public_interface.txt"


def line(name, item):
    """Only models are made by calling their class."""
    if not callable(item) or (isinstance(item, type) and not hasattr(item, "fit")):
        return name
    signature = inspect.signature(item)
    bare = [
        x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}"


def interface():
    items = {name: getattr(bd, name) for name in bd.__all__}
    classes = [x for x in items.values() if isinstance(x, type) and not issubclass(x, Exception)]
    items |= {f"datasets.{name}": getattr(bd.datasets, name) for name in bd.datasets.__all__}
    items |= {f"simulate.{name}": getattr(bd.simulate, name) for name in bd.simulate.__all__}
    for kind in classes:
        names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - {*dir(tuple)}
        items |= {f"{kind.__name__}.{x}": getattr(kind, x, None) for x in names if x[0] != "_"}
    return sorted(line(name, item) for name, item in items.items())


def lengthens(new, old):
    """Tell whether a signature only adds arguments with defaults, after the positional ones."""
    start, _, keywords = old.removesuffix(")").partition(", *, ")
    return (
        old.endswith(")")
        and new.startswith(start)
        and {*keywords.split(", ")} - {""} <= {*new[:-1].split(", ")}
    )


def test_the_interface_is_the_listed_one():
    assert interface() == LIST.read_text().splitlines()


def test_every_kind_of_result_is_exported():
    assert [x for x in result_classes().values() if getattr(bd, x.__name__, None) is not x] == []


def test_importing_the_package_loads_no_heavy_library():
    program = "import sys, bayesdfm.cli.main; print({'pymc', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


if __name__ == "__main__":
    lines = interface()
    kept = [x for x in LIST.read_text().splitlines() if not any(lengthens(y, x) for y in lines)]
    LIST.write_text("\n".join(sorted({*kept, *lines})) + "\n")
