// The posterior of one country under `natural-history`, in shares of the first year's people.
// The unknowns are centre + root * z. Fixed Runge-Kutta steps under Stan's reverse mode are far
// quicker here than its ODE solvers, which carry sensitivities and must stop each year.
functions {
  // q: activation, reactivation, relapse, reinfection, self-cure and death.
  // c: the fixed values, in the order of FIXED in country.py.
  vector at_rest(real force, real detection, real imported, vector q, data vector c,
                 data real dilution) {
    real again = q[4] * force;
    real surviving = c[3] * (1 - c[4]);
    real early = 1 / (q[1] + c[2] + dilution);
    real late = c[2] * early / (q[2] + again + dilution);
    real treated = detection / (c[3] + dilution);
    real recovered = (q[5] + c[5] * surviving * treated) / (q[3] + again + dilution);
    real active = (q[1] * early + q[2] * late)
      / (detection + q[5] + q[6] + dilution - q[3] * recovered - (1 - c[5]) * surviving * treated);
    real protection = c[6] * (dilution + force);
    real vaccinated = protection / (protection + (1 - c[6]) * (dilution + (1 - c[7]) * force) + c[8]);
    real risk = force * (1 - c[7] * vaccinated);
    real held = early + late + active * (1 + treated + recovered);
    real entering = risk / (1 - imported + risk * held - again * (late + recovered * active));
    real free = 1 - held * entering;
    return [free * (1 - vaccinated), free * vaccinated, early * entering, late * entering,
            active * entering, treated * active * entering, recovered * active * entering,
            entering]';
  }

  // x: detection, progression and beta at this time.
  vector slope(vector y, vector x, vector q, data vector c, real importation, data real births,
               data real mortality) {
    real n = sum(y[1:7]);
    real force = x[3] * (y[5] + c[1] * y[6]) / n;
    real again = q[4] * force;
    real leaving = c[3] * y[6];
    real surviving = (1 - c[4]) * leaving;
    real imports = importation * n;
    real born = births + q[6] * y[5] + c[4] * leaving - imports;
    real infection = force * y[1];
    real breakthrough = (1 - c[7]) * force * y[2];
    real activating = x[2] * q[1] * y[3];
    real reactivating = x[2] * q[2] * y[4];
    real relapsing = x[2] * q[3] * y[7];
    real notified = x[1] * y[5];
    return [
      (1 - c[6]) * born + c[8] * y[2] - infection - mortality * y[1],
      c[6] * born - breakthrough - (c[8] + mortality) * y[2],
      infection + breakthrough + again * (y[4] + y[7]) + imports - activating
        - (c[2] + mortality) * y[3],
      c[2] * y[3] - reactivating - (again + mortality) * y[4],
      activating + reactivating + relapsing + (1 - c[5]) * surviving - notified
        - (q[5] + q[6] + mortality) * y[5],
      notified - leaving - mortality * y[6],
      q[5] * y[5] + c[5] * surviving - relapsing - (again + mortality) * y[7],
      notified]';
  }

  real attainable(real detection) {
    return detection * inv_sqrt(sqrt(1 + square(square(detection / 5))));
  }
}
data {
  int years;
  int steps;  // a year
  int size;
  int logs;  // the first unknowns are logarithms, the next two logits, and the rest walk
  array[years] int cases;
  vector[years] dispersion;
  real people;
  vector[years] births;
  vector[years] mortality;
  vector[8] fixed;
  vector[logs] location;
  vector[logs] scale;
  array[2] vector[2] shapes;
  array[3] int knots;
  vector[sum(knots)] drift;
  matrix[sum(knots), sum(knots)] loadings;
  array[3] matrix[years + 1, max(knots) + 1] between;  // from each walk's knots to the years
  matrix[years, 3] disrupted;
  vector[size] centre;
  matrix[size, size] root;
}
parameters {
  vector[size] z;
}
transformed parameters {
  vector[size] u = centre + root * z;
  vector[years] expected;
  {
    vector[logs] v = exp(location + scale .* u[1:logs]);
    real imported = inv_logit(u[logs + 1]);
    vector[6] q = [v[3], v[4], v[5], inv_logit(u[logs + 2]), v[6], v[7]]';
    real detection = attainable(v[2]);

    // The force of infection that gives the first notification rate, by secants on logarithms.
    real wanted = log(v[1] / 1e5 / detection);
    real before = wanted;
    real missed = log(at_rest(exp(before), detection, imported, q, fixed, births[1])[5]) - wanted;
    real force = before - missed;
    vector[8] y;
    for (i in 1:20) {
      y = at_rest(exp(force), detection, imported, q, fixed, births[1]);
      real miss = log(y[5]) - wanted;
      if (abs(miss) < 1e-12) break;
      real move = miss * (force - before) / (miss - missed);
      before = force;
      missed = miss;
      force -= move;
    }
    real importation = imported * y[8];
    vector[3] levels = [v[2], 1, exp(force) / (y[5] + fixed[1] * y[6])]';

    vector[sum(knots)] walked = exp(drift + loadings * segment(u, logs + 3, sum(knots)));
    matrix[3, years + 1] x;
    for (j in 1:3) {
      vector[knots[j] + 1] path
        = levels[j] * append_row(1, segment(walked, 1 + sum(knots[1:j - 1]), knots[j]));
      if (j == 1) for (i in 1:knots[j] + 1) path[i] = attainable(path[i]);
      x[j] = (between[j][:, 1:knots[j] + 1] * path)';
    }
    vector[years] services = exp(disrupted * tail(u, 3));

    real h = 1.0 / steps;
    for (i in 1:years) {
      vector[3] now = x[:, i];
      vector[3] half = (x[:, i + 1] - now) * h / 2;
      now[1] *= services[i];
      half[1] *= services[i];
      y[8] = 0;
      for (j in 1:steps) {
        vector[8] a = slope(y, now, q, fixed, importation, births[i], mortality[i]);
        now += half;
        vector[8] b = slope(y + h / 2 * a, now, q, fixed, importation, births[i], mortality[i]);
        vector[8] c = slope(y + h / 2 * b, now, q, fixed, importation, births[i], mortality[i]);
        now += half;
        y += h / 6 * (a + 2 * (b + c)
                      + slope(y + h * c, now, q, fixed, importation, births[i], mortality[i]));
      }
      expected[i] = people * y[8];
    }
  }
}
model {
  u[1:logs] ~ std_normal();
  for (j in 1:2)
    target += shapes[j, 1] * log_inv_logit(u[logs + j]) + shapes[j, 2] * log1m_inv_logit(u[logs + j]);
  u[logs + 3:] ~ std_normal();
  cases ~ neg_binomial_2(expected, dispersion);
}
