"""Saves the test duct in every mesh format that icfd reads, with Gmsh, meshio and VTK."""

import subprocess
import sys
from pathlib import Path

import meshio
import vtk

MESHES = Path(__file__).parents[1] / "fixtures" / "meshes"
GMSH = {
    "text22": ["-format", "msh22"],
    "binary22": ["-format", "msh22", "-bin"],
    "text41": ["-format", "msh41", "-save_parametric"],
    "binary41": ["-format", "msh41", "-bin"],
    "quadratic41": ["-format", "msh41", "-bin", "-order", "2"],
    "partitioned41": ["-format", "msh41", "-part", "2"],
}


def write_all(directory: Path) -> None:
    for name, options in GMSH.items():
        command = ["gmsh", "-3", str(MESHES / "duct.geo"), *options, "-o", str(directory / f"{name}.msh")]
        subprocess.run(command, check=True, capture_output=True)

    mesh = meshio.read(directory / "text22.msh")
    meshio.write(directory / "meshio-text.vtu", mesh, binary=False)
    meshio.write(directory / "meshio-zlib.vtu", mesh)

    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(directory / "meshio-zlib.vtu"))
    reader.Update()
    for name, settings in {
        "text": ["SetDataModeToAscii"],
        "inline": ["SetDataModeToBinary", "SetCompressorTypeToNone", "SetByteOrderToBigEndian"],
        "appended": ["SetDataModeToAppended"],
        "raw": ["EncodeAppendedDataOff", "SetCompressorTypeToNone", "SetHeaderTypeToUInt64"],
        "raw-zlib": ["EncodeAppendedDataOff"],
    }.items():
        writer = vtk.vtkXMLUnstructuredGridWriter()
        writer.SetInputData(reader.GetOutput())
        writer.SetFileName(str(directory / f"vtk-{name}.vtu"))
        for setting in settings:
            getattr(writer, setting)()
        writer.Write()


if __name__ == "__main__":
    write_all(Path(sys.argv[1]) if len(sys.argv) > 1 else MESHES)
