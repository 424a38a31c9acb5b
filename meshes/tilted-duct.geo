// A square duct of side 1 and length 2 whose axis is (2, 2, 1) / 3: gmsh -3 tilted-duct.geo -bin
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 1, 1};
Rotate {{0, -1, 2}, {0, 0, 0}, Acos(2 / 3)} { Volume{1}; }
Mesh.MeshSizeMax = 0.2;
Physical Surface("inlet") = {1};
Physical Surface("outlet") = {2};
Physical Surface("walls") = {3:6};
Physical Volume("fluid") = {1};
