function mpc = six_bus
% A made-up 110 kV grid for the six-bus dispatch scenario. Costs are in euros.
mpc.version = '2';
mpc.baseMVA = 100;

%   bus type   Pd  Qd  Gs  Bs area  Vm  Va   kV zone Vmax Vmin
mpc.bus = [
      1    3    0   0   0   0    1   1   0  110    1  1.1  0.9;
      2    2    0   0   0   0    1   1   0  110    1  1.1  0.9;
      3    1   45  12   0   0    1   1   0  110    1  1.1  0.9;
      4    1   85  22   0   0    1   1   0  110    1  1.1  0.9;
      5    1   70  18   0   0    1   1   0  110    1  1.1  0.9;
      6    1   10   3   0   0    1   1   0  110    1  1.1  0.9;
];

%   bus  Pg  Qg Qmax Qmin  Vg mBase status Pmax Pmin
mpc.gen = [
      1   0   0   70  -70   1   100      1  150   30;
      2   0   0   45  -45   1   100      1   90    0;
];

%  from  to      r      x     b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
      1   2  0.012  0.110  0.01   100     0     0     0     0      1   -360    360;
      1   4  0.018  0.160  0.02    65     0     0     0     0      1   -360    360;
      2   3  0.008  0.070  0.01   100     0     0     0     0      1   -360    360;
      2   4  0.021  0.190  0.02    70     0     0     0     0      1   -360    360;
      3   6  0.010  0.090  0.01    70     0     0     0     0      1   -360    360;
      4   5  0.009  0.080  0.01    80     0     0     0     0      1   -360    360;
      5   6  0.014  0.130  0.01    80     0     0     0     0      1   -360    360;
];

% model startup shutdown  n    c2   c1   c0
mpc.gencost = [
      2       0        0  3  0.07   38  400;
      2       0        0  3  0.30   72  150;
];
