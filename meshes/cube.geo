// The unit cube in unstructured tetrahedra: gmsh -3 cube.geo -bin
DefineConstant[n = 6];
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Mesh.MeshSizeMin = 1 / n;
Mesh.MeshSizeMax = 1 / n;
Physical Surface("xmin") = {1};
Physical Surface("xmax") = {2};
Physical Surface("ymin") = {3};
Physical Surface("ymax") = {4};
Physical Surface("zmin") = {5};
Physical Surface("zmax") = {6};
Physical Volume("fluid") = {1};
