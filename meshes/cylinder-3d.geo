// Half of the Schäfer-Turek duct, in prisms that thin towards the wall at z = 0:
// gmsh -3 cylinder-3d.geo -bin -format msh22
DefineConstant[wall = 0.0045, growth = 0.17, far = 0.046, layers = 9];

Point(1) = {0, 0, 0};
Point(2) = {2.5, 0, 0};
Point(3) = {2.5, 0.41, 0};
Point(4) = {0, 0.41, 0};
Point(5) = {0.5, 0.2, 0};
Point(6) = {0.55, 0.2, 0};
Point(7) = {0.5, 0.25, 0};
Point(8) = {0.45, 0.2, 0};
Point(9) = {0.5, 0.15, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
  Circle(4 + k) = {5 + k, 5, 6 + k % 4};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

For k In {0:layers - 1}
  counts[k] = 1;
  heights[k] = ((k + 1) / layers)^1.3;
EndFor
swept[] = Extrude {0, 0, 0.205} { Surface{1}; Layers{counts[], heights[]}; Recombine; };

Physical Surface("symmetry") = {swept[0]};
Physical Surface("walls") = {1, swept[2], swept[4]};
Physical Surface("outlet") = {swept[3]};
Physical Surface("inlet") = {swept[5]};
Physical Surface("cylinder") = {swept[{6:9}]};
Physical Volume("fluid") = {swept[1]};

Field[1] = MathEval;
Field[1].F = Sprintf("Min(%g + %g * (Sqrt((x - 0.5)^2 + (y - 0.2)^2) - 0.05), %g * (0.55 + Max(0, x - 0.7)))", wall, growth, far);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.Smoothing = 5;
