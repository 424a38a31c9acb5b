// The unit square in unstructured triangles: gmsh -2 square.geo -bin
DefineConstant[n = 12];
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
MeshSize{:} = 1 / n;
Physical Curve("ymin") = {1};
Physical Curve("xmax") = {2};
Physical Curve("ymax") = {3};
Physical Curve("xmin") = {4};
Physical Surface("fluid") = {1};
Mesh.Algorithm = 5;
