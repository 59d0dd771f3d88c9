"""Names and labels for GetDist, which would cut a name at a space and typeset any label as math."""

from collections.abc import Collection, Sequence
from typing import Any

from getdist.paramnames import ParamInfo, ParamNames

from ..results.figure_text import label_as_math, label_for_getdist


class Parameter(ParamInfo):
    def setName(self, name: str) -> None:
        self.name = name

    def latexLabel(self) -> str:
        return label_as_math(self.name, self.getLabel())


class Parameters(ParamNames):
    def parsWithNames(self, names: Any, error: Any = False, renames: Any = None) -> list[Any]:
        """As GetDist's, but a name of ours is never taken for a wildcard."""
        own = {parameter.name: parameter for parameter in self.names}
        names = [names] if isinstance(names, str) else names
        exact = [own.get(name, name) if isinstance(name, str) else name for name in names]
        return super().parsWithNames(exact, error, renames)


def parameters_of(
    names: Sequence[str], labels: Sequence[str], derived: Collection[str], periodic: Collection[str]
) -> Parameters:
    parameters = Parameters()
    for name, label in zip(names, labels, strict=True):
        label = label_for_getdist(label) if "$" in label and label != name else label
        parameters.names.append(Parameter(name=name, label=label, derived=name in derived))
        parameters.names[-1].periodic = name in periodic
    return parameters
