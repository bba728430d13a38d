% A made-up case for `apportion import matpower`.
% At the optimum the price is 25, and the generators produce 150, 100 and 50 MW.
function mpc = three_generators
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1 3 120 30 0 0 1 1 0 230 1 1.1 0.9;
    2 2 180 45 0 0 1 1 0 230 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1 0 0 90 -90 1 100 1 250 20;
    2 0 0 60 -60 1 100 1 150 10;
    2 0 0 40 -40 1 100 1 100 0;
];

% The costs are two polynomials, and a piecewise-linear curve through (0, 0), (50, 900) and (100, 2900).
mpc.gencost = [
    2 0 0 3 0.05 10 0 0 0 0;
    2 0 0 3 0.10 5 0 0 0 0;
    1 0 0 3 0 0 50 900 100 2900;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1 2 0.01 0.1 0 300 300 300 0 0 1 -360 360;
];
