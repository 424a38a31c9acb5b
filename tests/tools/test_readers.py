"""Other programs read what icfd writes."""

import csv
import json
import re
import subprocess
from xml.etree import ElementTree

import jsonschema
import meshio
import numpy as np
import pytest
import vtk
from conftest import ICFD, ROOT, Solve, channel
from vtk.util.numpy_support import vtk_to_numpy


@pytest.mark.parametrize("dimension", [2, 3])
def test_meshio_and_vtk_read_the_fields(solve: Solve, dimension: int) -> None:
    results = solve(channel(dimension))
    frames = list(ElementTree.parse(results / "fields.pvd").iter("DataSet"))
    assert [float(frame.attrib["timestep"]) for frame in frames] == pytest.approx([0, 0.25, 0.5, 0.75])
    last = results / frames[-1].attrib["file"]

    mesh = meshio.read(last)
    assert [(block.type, len(block)) for block in mesh.cells] == [
        ("triangle", 128) if dimension == 2 else ("tetra", 3072)
    ]
    node = np.linalg.norm(mesh.points - [1, 0.5, 0.5], axis=1).argmin()
    row = list(csv.DictReader((results / "history.csv").read_text().splitlines()))[-1]
    assert mesh.point_data["velocity"][node, 0] == pytest.approx(float(row["middle.u"]), rel=1e-12)
    assert mesh.point_data["pressure"][node] == pytest.approx(float(row["middle.p"]), rel=1e-12)

    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(last))
    sizes = vtk.vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    volumes = vtk_to_numpy(grid.GetCellData().GetArray("Area" if dimension == 2 else "Volume"))
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(2)
    for name, values in mesh.point_data.items():
        assert np.array_equal(vtk_to_numpy(grid.GetPointData().GetArray(name)), values)


@pytest.mark.parametrize("dimension", [2, 3])
def test_gmsh_and_meshio_read_the_mesh(solve: Solve, dimension: int) -> None:
    results = solve(channel(dimension), "mesh")
    command = ["gmsh", "mesh.msh", "-save", "-format", "msh22", "-o", "again.msh"]
    subprocess.run(command, cwd=results, check=True, capture_output=True)
    for name in ["mesh.msh", "again.msh", "mesh.vtu"]:
        mesh = meshio.read(results / name)
        assert len(mesh.points) == 9**dimension
        assert sum(map(len, mesh.cells)) == (128 + 32 if dimension == 2 else 3072 + 768)
        assert {"xmin", "ymax"} <= set(mesh.field_data)


def test_the_schema_accepts_the_cases_and_no_slip() -> None:
    schema = json.loads(subprocess.run([ICFD, "schema"], check=True, capture_output=True).stdout)
    for path in ROOT.glob("cases/*/case.json"):
        plain = re.sub(
            r'("(?:\\.|[^"\\])*")|//.*|,(?=\s*[]}])', lambda found: found[1] or "", path.read_text()
        )
        jsonschema.validate(json.loads(plain), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(channel(2) | {"fluid": {"density": 1, "viscocity": 1}}, schema)
