*KEYWORD
*TITLE
Poiseuille flow in a channel, 2 long and 1 high
$ Once the inflow has risen, the pressure falls by 8 mu U L / H^2 = 8.
*INCLUDE
channel-surface.k
*PARAMETER
R    speed       1.0Rviscosity       0.5
*PARAMETER_EXPRESSION
R    t_end 2.0/viscosity
*ICFD_CONTROL_TIME
$#     ttm        dt
    &t_end      0.05
*ICFD_MAT
$#     mid       flg        ro       vis
         1         1       1.0&viscosity
*ICFD_PART_TITLE
inlet
$#     pid     secid       mid
         1         1         1
*ICFD_PART_TITLE
outlet
         2         1         1
*ICFD_PART_TITLE
walls
         3         1         1
*ICFD_PART_VOL
$#     pid     secid       mid
        10         1         1
$#   spid1     spid2     spid3
         1         2         3
*ICFD_SECTION
         1
*ICFD_BOUNDARY_PRESCRIBED_VEL
$#     pid       dof       vad      lcid        sf
         1         1         3         1    &speed
*ICFD_BOUNDARY_PRESCRIBED_PRE
$#     pid      lcid
         2         2
*ICFD_BOUNDARY_NONSLIP
         3
*DEFINE_CURVE
$#    lcid      sidr       sfa       sfo
         1         0    &t_end       1.0
$#                a1                  o1
                 0.0                 0.0
                 0.1                 1.0
                 1.0                 1.0
*DEFINE_CURVE
         2
                 0.0                 0.0
             1.0E+04                 0.0
*MESH_VOLUME
         1
         1         2         3
*ICFD_DATABASE_DRAG
         3
*DATABASE_BINARY_D3PLOT
       1.0
*END
