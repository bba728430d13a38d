% A made-up case for `apportion import matpower --lines`. The cheap generator at bus 1 cannot supply all of the load,
% because the line from bus 1 to bus 3 carries at most 120 MW.
function mpc = four_buses
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 2 40 10 0 0 1 1 0 230 1 1.1 0.9;
    3 1 220 50 0 0 1 1 0 230 1 1.1 0.9;
    4 2 60 15 0 0 1 1 0 230 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1 0 0 150 -150 1 100 1 400 0;
    2 0 0 60 -60 1 100 1 150 20;
    4 0 0 60 -60 1 100 1 150 0;
];

% model startup shutdown n c2 c1 c0
mpc.gencost = [
    2 0 0 3 0.01 12 0;
    2 0 0 3 0.04 22 0;
    2 0 0 3 0.05 30 0;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1 2 0.010 0.10 0 200 200 200 0 0 1 -360 360;
    1 3 0.008 0.08 0 120 120 120 0 0 1 -360 360;
    2 3 0.012 0.12 0 150 150 150 0 0 1 -360 360;
    3 4 0.010 0.10 0 100 100 100 0 0 1 -360 360;
    2 4 0.020 0.20 0 100 100 100 0 0 0 -360 360;
];
