// A ball of 10 mm, as a CAD program would export it: gmsh -2 ball.geo -bin -o ball.stl
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 5};
Mesh.MeshSizeMin = 0.45;
Mesh.MeshSizeMax = 0.45;
