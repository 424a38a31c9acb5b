// A quarter of a pipe of diameter 1 and length 20.
// gmsh -3 -bin quarter-pipe.geo
Point(1) = {0, 0, 0, 0.04};
Point(2) = {0, 0.5, 0, 0.035};
Point(3) = {0, 0, 0.5, 0.035};
Line(1) = {1, 2};
Circle(2) = {2, 1, 3};
Line(3) = {3, 1};
Curve Loop(1) = {1:3};
Plane Surface(1) = {1};
pipe[] = Extrude {20, 0, 0} { Surface{1}; Layers{24}; Recombine; };
Physical Surface("inlet") = {1};
Physical Surface("outlet") = {pipe[0]};
Physical Surface("wall") = {pipe[3]};
Physical Surface("symmetry") = {pipe[2], pipe[4]};
Physical Volume("fluid") = {pipe[1]};
