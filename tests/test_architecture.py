"""The rules of docs/architecture.md, checked on the source."""

import ast

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "lsopt"
# Lowest first. A part imports only from itself and from the layers before its own.
LAYERS = [
    {"errors"},
    {"result", "version", "runtime"},
    {"jit", "options"},
    {"arrays"},
    {"core"},
    {"linalg", "autodiff"},
    {"transform"},
    {"start", "hessian", "structure", "nl"},
    {"methods", "scaling", "termination", "external"},
    {"analysis"},
    {"explain"},
    {"driver"},
    {"complementarity", "search"},
    {"solving"},
    {"compiling"},
    {"plugin", "callables", "cli"},
    {"modelling", "blocks"},
    {"__init__"},
]
LAYER_OF = {part: k for k, layer in enumerate(LAYERS) for part in layer}


def nodes(folder):
    for path in sorted((PACKAGE / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path.relative_to(PACKAGE), node


def test_imports_point_one_way():
    upward = []
    for path, node in nodes("."):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("lsopt."):
            own, other = path.parts[0].removesuffix(".py"), node.module.split(".")[1]
            if own != other and LAYER_OF[other] >= LAYER_OF[own]:
                upward.append(f"{path} imports {node.module}")
    assert not upward


def is_self(node):
    return isinstance(node, ast.Name) and node.id == "self"


@pytest.mark.parametrize("folder", ["driver", "termination", "transform"])
def test_no_function_sets_another_objects_fields(folder):
    assert not [
        f"{path}: {ast.unparse(node)}"
        for path, node in nodes(folder)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and not is_self(node.value)
    ]


@pytest.mark.parametrize("folder", ["driver", "termination"])
def test_no_function_reaches_through_more_than_one_object(folder):
    def depth(node):
        if not isinstance(node, ast.Attribute) or is_self(node.value):
            return 0
        return 1 + depth(node.value)

    assert not [f"{path}: {ast.unparse(node)}" for path, node in nodes(folder) if depth(node) > 2]
