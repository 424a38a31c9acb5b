// The backward-facing step of Driver and Seegmiller, in step heights, with n cells across the step.
// gmsh -2 -bin step.geo
DefineConstant[n = 10];
Point(1) = {-110, 1, 0}; Point(2) = {0, 1, 0}; Point(3) = {50, 1, 0};
Point(4) = {-110, 5, 0}; Point(5) = {0, 5, 0}; Point(6) = {50, 5, 0};
Point(7) = {-110, 9, 0}; Point(8) = {0, 9, 0}; Point(9) = {50, 9, 0};
Point(10) = {0, 0, 0}; Point(11) = {50, 0, 0};
// Each line starts at its fine end.
Line(1) = {2, 1}; Line(2) = {5, 4}; Line(3) = {8, 7};
Line(4) = {10, 11}; Line(5) = {2, 3}; Line(6) = {5, 6}; Line(7) = {8, 9};
Line(8) = {1, 4}; Line(9) = {2, 5}; Line(10) = {3, 6};
Line(11) = {7, 4}; Line(12) = {8, 5}; Line(13) = {9, 6};
Line(14) = {10, 2}; Line(15) = {11, 3};
Transfinite Curve{1:3} = 4 * n + 1 Using Progression 100^(1 / (4 * n - 1));
Transfinite Curve{4:7} = 8 * n + 1 Using Progression 20^(1 / (8 * n - 1));
Transfinite Curve{8:13} = 1.5 * n + 1 Using Progression 6^(1 / (1.5 * n - 1));
Transfinite Curve{14, 15} = n + 1;
Curve Loop(1) = {-1, 9, 2, -8}; Curve Loop(2) = {-2, -12, 3, 11};
Curve Loop(3) = {5, 10, -6, -9}; Curve Loop(4) = {6, -13, -7, 12}; Curve Loop(5) = {4, 15, -5, -14};
For k In {1:5}
  Plane Surface(k) = {k};
EndFor
Transfinite Surface{1:5};
Recombine Surface{1:5};
Physical Curve("inlet") = {8, 11};
Physical Curve("outlet") = {10, 13, 15};
Physical Curve("floor") = {4};
Physical Curve("walls") = {1, 3, 7, 14};
Physical Surface("fluid") = {1:5};
