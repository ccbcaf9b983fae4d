mpc.baseMVA = 100;
mpc.bus = [1 3 50 0 0];
mpc.gen = [1 0 0 0 0 1 100 1 20 0];
mpc.branch = [];
mpc.gencost = [2 0 0 2 30 0];
