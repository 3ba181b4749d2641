// The posterior of `dots`, in millions of people. The unknowns are centre + root * z.
functions {
  vector slope(real t, vector y, real beta, real gamma2) {
    real infection = beta * y[1] * y[4];
    return [6.4 - infection + 0.25 * y[2] - 0.0139 * y[1],
            9.6 - 0.2639 * y[2],
            infection - 6.6822 * y[3],
            6 * y[3] - (0.0739 + gamma2) * y[4],
            6 * y[3]]';  // the recovered act on nothing, and are left out
  }
}
data {
  int years;
  vector[years] cases;
  real rtol;
  vector[3] centre;
  matrix[3, 3] root;
}
transformed data {
  array[years] real ends = linspaced_array(years, 1, years);
}
parameters {
  vector[3] z;
}
transformed parameters {
  vector[3] u = centre + root * z;
  vector[years] expected;
  {
    array[years] vector[5] y = ode_rk45_tol(
      slope, [946.245, 36.6721, 0.161713, 2.79441, 0]', 0.0, ends, rtol, rtol / 10, 2000,
      5e-4 * exp(u[1]), 0.4 * exp(u[2]));
    for (i in 1:years) expected[i] = 1e6 * (y[i, 5] - (i > 1 ? y[i - 1, 5] : 0));
  }
}
model {
  u[1:2] ~ std_normal();
  target += u[3] - 2 * exp(2 * u[3]);  // a half-normal of scale 0.5, on the logarithm
  log(cases) ~ normal(log(expected), exp(u[3]));
}
