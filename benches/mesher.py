"""Times the mesher beside Gmsh on the same surfaces, and compares their worst elements.

    python benches/mesher.py [--icfd target/release/icfd] [--only speed|scaling|quality]

Needs `gmsh` on the path. Both programs get one thread, and the time to write files is left out.
Gmsh's elements are larger for the same surface, so in `speed` it is also given the interior size
at which it makes about as many as icfd. Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

DELAUNAY, HXT = 1, 10

CUBE = "Box(1) = {0, 0, 0, 1, 1, 1};"
SOLIDS = {
    "cube": CUBE,
    "ball": "Sphere(1) = {0, 0, 0, 0.6};",
    "torus": "Torus(1) = {0, 0, 0, 0.6, 0.25};",
    "sphere in a box": CUBE
    + "Sphere(2) = {0.5, 0.5, 0.5, 0.2}; BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"
    + "Mesh.MeshSizeFromCurvature = 60;",
    "pipe junction": "Cylinder(1) = {0, 0, 0, 2, 0, 0, 0.3}; Cylinder(2) = {1, 0, 0, 0, 1, 0, 0.2};"
    + "BooleanUnion{Volume{1}; Delete;}{Volume{2}; Delete;}",
}


@dataclass
class Result:
    elements: int
    seconds: float
    min_angle: float
    max_angle: float
    peak_bytes: int = 0


@dataclass
class Bench:
    icfd: Path
    folder: Path
    repeats: int

    def gmsh(self, solid: str, size: float, *arguments: str) -> str:
        script = self.folder / "solid.geo"
        script.write_text(f'SetFactory("OpenCASCADE"); {solid} Mesh.MeshSizeMax = {size};\n')
        command = ["gmsh", str(script), "-nt", "1", "-bin", *arguments]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def mesh(self, source: dict[str, str]) -> Result:
        (self.folder / "case.json").write_text(json.dumps({"mesh": source}))
        command = [str(self.icfd), "mesh", str(self.folder), "--overwrite", "--threads", "1"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            sys.exit(f"icfd failed on {source}")
        report = json.loads((self.folder / "results/mesh.json").read_text())
        figures = (report[key] for key in ("elements", "seconds", "min_angle", "max_angle"))
        result = Result(*figures)
        result.peak_bytes = 1024 * usage.ru_maxrss
        return result

    def ours(self, solid: str, size: float) -> Result:
        self.gmsh(solid, size, "-2", "-o", str(self.folder / "surface.msh"))
        runs = [self.mesh({"surface": "surface.msh"}) for _ in range(self.repeats)]
        return min(runs, key=lambda run: run.seconds)

    def theirs(self, solid: str, size: float, algorithm: int, inside: float | None = None) -> Result:
        # A size for the volume alone leaves the surface as it is.
        field = (
            'Field[1] = MathEval; Field[1].F = "{}"; Field[2] = Restrict; Field[2].InField = 1;'
            "Field[2].VolumesList = {{1}}; Background Field = 2;"
        )
        solid += f"Mesh.Algorithm3D = {algorithm};" + (field.format(inside) if inside else "")
        log = self.gmsh(solid, size, "-3", "-o", str(self.folder / "volume.msh"))
        stages = re.findall(r"Done (?:meshing 3D|optimizing mesh) \(Wall ([\d.e-]+)s", log)
        result = self.mesh({"file": "volume.msh"})
        result.seconds = sum(map(float, stages))
        return result


def show(name: str, program: str, result: Result) -> None:
    print(
        f"{name:16} {program:20} {result.elements:10,} elements {result.seconds:7.2f} s"
        f"  dihedral angles {result.min_angle:.1f} to {result.max_angle:.1f}",
        flush=True,
    )


def judge(what: str, value: float, is_met: bool) -> bool:
    print(f"  {what}: {value:.1f}{'' if is_met else '  MISSED'}", flush=True)
    return is_met


def speed(bench: Bench) -> bool:
    size = 1 / 53
    ours, delaunay, hxt = bench.ours(CUBE, size), *(bench.theirs(CUBE, size, a) for a in (DELAUNAY, HXT))
    matched = bench.theirs(CUBE, size, HXT, size * (hxt.elements / ours.elements) ** (1 / 3))
    for program, result in ("icfd", ours), ("Gmsh", delaunay), ("HXT", hxt), ("HXT, as many", matched):
        show("cube", program, result)
    for program, result in ("HXT", hxt), ("HXT with as many elements", matched):
        judge(f"times as fast as {program}", result.seconds / ours.seconds, True)
    ratio, memory = delaunay.seconds / ours.seconds, ours.peak_bytes / ours.elements
    return all(
        [
            judge("times as fast as Gmsh (at least 2)", ratio, ratio >= 2),
            judge("peak bytes per element (at most 300)", memory, memory <= 300),
        ]
    )


def scaling(bench: Bench) -> bool:
    small, large = (bench.ours(CUBE, 1 / cells) for cells in (24, 53))
    show("cube", "icfd", small)
    show("cube", "icfd", large)
    cost = 10 * (large.seconds / large.elements) / (small.seconds / small.elements)
    return judge("time for ten times the elements (at most 12)", cost, cost <= 12)


def quality(bench: Bench) -> bool:
    verdicts = []
    for name, solid in SOLIDS.items():
        ours, theirs = bench.ours(solid, 0.05), bench.theirs(solid, 0.05, DELAUNAY)
        show(name, "icfd", ours)
        show(name, "Gmsh", theirs)
        margin = min(ours.min_angle - max(theirs.min_angle, 12), min(theirs.max_angle, 160) - ours.max_angle)
        verdicts.append(judge("degrees better than Gmsh and than 12 to 160", margin, margin >= 0))
    return all(verdicts)


def main() -> None:
    parts = {part.__name__: part for part in (speed, scaling, quality)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--icfd", type=Path, default=Path(__file__).parent.parent / "target/release/icfd")
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--repeats", type=int, default=3, help="icfd's best time of this many counts")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.icfd, Path(folder), options.repeats)
        verdicts = [part(bench) for name, part in parts.items() if options.only in (None, name)]
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
