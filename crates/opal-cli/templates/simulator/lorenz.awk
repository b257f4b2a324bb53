# Advances Lorenz (1963) by the classical Runge-Kutta method. The input has x, y and z, one to a line.

function rates(p, k) {
    k[1] = sigma * (p[2] - p[1])
    k[2] = p[1] * (rho - p[3]) - p[2]
    k[3] = p[1] * p[2] - beta * p[3]
}

function ahead(k, reach,    i) {
    for (i = 1; i <= 3; i++) point[i] = u[i] + reach * k[i]
}

{ u[NR] = $1 }

END {
    steps = int((to - from) / 0.001) + 1
    h = (to - from) / steps
    for (step = 0; step < steps; step++) {
        rates(u, k1)
        ahead(k1, h / 2); rates(point, k2)
        ahead(k2, h / 2); rates(point, k3)
        ahead(k3, h); rates(point, k4)
        for (i = 1; i <= 3; i++) u[i] += h * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]) / 6
    }
    for (i = 1; i <= 3; i++) printf "%.17g\n", u[i] > out
}
