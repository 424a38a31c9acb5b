// The Schäfer-Turek channel in 2D: gmsh -2 cylinder.geo -bin
DefineConstant[wall = 0.002, wake = 0.008, far = 0.03, growth = 0.12];

Point(1) = {0, 0, 0};
Point(2) = {2.2, 0, 0};
Point(3) = {2.2, 0.41, 0};
Point(4) = {0, 0.41, 0};
Point(5) = {0.2, 0.2, 0};
Point(6) = {0.25, 0.2, 0};
Point(7) = {0.2, 0.25, 0};
Point(8) = {0.15, 0.2, 0};
Point(9) = {0.2, 0.15, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
  Circle(4 + k) = {5 + k, 5, 6 + k % 4};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Curve("walls") = {1, 3};
Physical Curve("cylinder") = {5:8};
Physical Surface("fluid") = {1};

// Sizes grow away from the cylinder, and away from the stretch of wake where vortices form.
Field[1] = MathEval;
Field[1].F = Sprintf("%g + %g * (Sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05)", wall, growth);
Field[2] = MathEval;
Field[2].F = Sprintf("Min(%g, %g * (1 + 3 * Max(0, Abs(x - 0.35) - 0.2) + 6 * Max(0, Abs(y - 0.2) - 0.09)))", far, wake);
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.Smoothing = 5;
