/* A light cylinder on a spring, in a fluid within a wall. Here the structure owns the time loop.
 * docs/coupling.md says how to build it. */

#include <math.h>
#include <stdio.h>

#include "icfd.h"

enum { POINTS = 60 };
static const double TAU = 6.283185307179586;

typedef struct {
  double y, v, dt; /* dt is the step that led here. */
} State;

typedef struct {
  double mass, stiffness;
  State now, old, trial;
} Cylinder;

/* BDF2: each new value is its past, plus h times its new rate. */
static int advance(void *user, double start, double dt, const double *forces, double *displacement,
                   double *velocity) {
  Cylinder *c = user;
  double ratio = c->now.dt > 0 ? dt / c->now.dt : 0, force = 0;
  double h = dt * (1 + ratio) / (1 + 2 * ratio), lean = ratio * ratio / (1 + 2 * ratio);
  double y = c->now.y + lean * (c->now.y - c->old.y), v = c->now.v + lean * (c->now.v - c->old.v);
  (void)start;
  for (int k = 0; k < POINTS; k++) force += forces[3 * k + 1];
  v = (c->mass * v + h * (force - c->stiffness * y)) / (c->mass + h * h * c->stiffness);
  c->trial = (State){y + h * v, v, dt};
  for (int k = 0; k < 3 * POINTS; k++) {
    displacement[k] = k % 3 == 1 ? c->trial.y : 0;
    velocity[k] = k % 3 == 1 ? c->trial.v : 0;
  }
  return 0;
}

static void commit(void *user) {
  Cylinder *c = user;
  c->old = c->now;
  c->now = c->trial;
}

static int fail(icfd_simulation *flow) {
  fprintf(stderr, "error: %s\n", icfd_error());
  icfd_close(flow);
  return 1;
}

int main(int argc, char **argv) {
  /* With the added mass of potential flow, this spring gives a frequency of 1. */
  double mass = 0.1 * TAU / 8, added_mass = 5.0 / 3 * TAU / 8;
  Cylinder cylinder = {.mass = mass, .stiffness = (mass + added_mass) * TAU * TAU, .now = {.y = 0.01}};
  double points[3 * POINTS] = {0}, displacement[3 * POINTS] = {0};
  size_t faces[2 * POINTS];
  for (size_t k = 0; k < POINTS; k++) {
    points[3 * k] = 0.5 * cos(TAU * k / POINTS);
    points[3 * k + 1] = 0.5 * sin(TAU * k / POINTS);
    displacement[3 * k + 1] = cylinder.now.y;
    faces[2 * k] = k;
    faces[2 * k + 1] = (k + 1) % POINTS;
  }
  icfd_structure structure = {.boundary = "cylinder", .user = &cylinder,
                              .point_count = POINTS, .points = points,
                              .face_count = POINTS, .corners = 2, .faces = faces,
                              .advance = advance, .commit = commit, .initial_displacement = displacement};

  /* The bundled case, without the built-in body that this one replaces. */
  const char *settings[] = {"structures=null", "expect=null", "time.end=3", NULL};
  icfd_options options = {.settings = settings, .output = argc > 1 ? argv[1] : NULL};
  icfd_simulation *flow;
  if (icfd_open("cases/added-mass", &options, &structure, 1, &flow) != ICFD_OK) return fail(flow);

  double first = 0, last = 0;
  int crossings = 0;
  while (!icfd_finished(flow)) {
    if (icfd_step_by(flow, 0.008) != ICFD_OK) return fail(flow);
    if (cylinder.old.y > 0 && cylinder.now.y <= 0) {
      last = icfd_time(flow) - cylinder.now.dt * cylinder.now.y / (cylinder.now.y - cylinder.old.y);
      if (crossings++ == 0) first = last;
    }
  }
  printf("frequency %.4f\n", (crossings - 1) / (last - first));
  return icfd_close(flow) == ICFD_OK ? 0 : fail(NULL);
}
