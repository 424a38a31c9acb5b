/* Couples a structural code to icfd. docs/coupling.md is the guide, and examples/spring.c a whole program.
 * Link with -licfd, from target/release. */

#ifndef ICFD_H
#define ICFD_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* What the functions return. After any but ICFD_OK, icfd_error() says what went wrong. */
enum {
  ICFD_OK = 0,
  ICFD_SOLVER = 1,    /* The flow could not go on. The last good step remains. */
  ICFD_INPUT = 2,     /* The case, or an argument, is wrong. */
  ICFD_OUTPUT = 3,    /* Results could not be written. */
  ICFD_STRUCTURE = 4, /* A structure failed, or gave what cannot be used. The last good step remains. */
  ICFD_INTERNAL = 5   /* A fault in icfd itself. The simulation can only be closed. */
};

/* Start from all zeros, which leaves out what is optional. icfd_open copies the arrays.
 *
 * A list of vectors is x, y, z for each point in turn. In 2D, z is zero and forces are per unit depth.
 * The callbacks run on the thread that called icfd. They must not throw, longjmp, or call icfd. */
typedef struct icfd_structure {
  const char *boundary; /* The boundary of the fluid that it moves. */
  void *user;           /* Passed to each callback. */

  /* The wet surface, without displacement. It need not match the fluid's mesh. */
  size_t point_count;
  const double *points;
  size_t face_count;
  size_t corners;      /* Of each face: 2 in 2D, 3 or 4 in 3D. A triangle among quads repeats a point. */
  const size_t *faces; /* Points count from 0. */

  /* Tries a step from the committed state, under the forces at its end, and fills in the motion at its end.
   * It is called again, from the same state, until commit. Any result but 0 is a failure. */
  int (*advance)(void *user, double start, double dt, const double *forces, double *displacement,
                 double *velocity);
  /* Makes the result of the latest advance the committed state. */
  void (*commit)(void *user);

  /* Optional. */
  const double *initial_displacement;
  const double *initial_velocity;
  double mass_per_area; /* Roughly, for a structure that deforms. It speeds up the coupling. */
  int ignores_loads;    /* Not 0 if forces have no effect on it. */
  size_t state_size;    /* With save and restore, which copy so many numbers, a run can be restarted. */
  void (*save)(void *user, double *state);
  void (*restore)(void *user, const double *state);
} icfd_structure;

/* All zeros gives the case as it is, and writes no files. */
typedef struct icfd_options {
  const char *const *settings; /* Changes such as "time.end=2", ended by NULL. */
  const char *output;          /* The directory for results. */
  int restart;                 /* Not 0 to go on from the checkpoint there. */
} icfd_options;

/* Use each from one thread at a time. */
typedef struct icfd_simulation icfd_simulation;

/* `path` is a case directory, a JSON file or an LS-DYNA deck, in UTF-8. `options` may be NULL.
 * On failure, *simulation is NULL. */
int icfd_open(const char *path, const icfd_options *options, const icfd_structure *structures, size_t count,
              icfd_simulation **simulation);

/* Takes one step of the length that the case asks for. */
int icfd_step(icfd_simulation *simulation);

/* Advances by dt, or to the end of the case if that is sooner. */
int icfd_step_by(icfd_simulation *simulation, double dt);

/* 1 once the end is reached, or if the simulation cannot be used. Else 0. */
int icfd_finished(const icfd_simulation *simulation);

/* The time of the last good step; NaN if the simulation cannot be used. */
double icfd_time(const icfd_simulation *simulation);

/* A column of history.csv, such as "cylinder.fx", after the last good step. */
int icfd_quantity(const icfd_simulation *simulation, const char *name, double *value);

/* Finishes the result files, and frees the simulation whatever it returns. NULL is allowed.
 * With result files, it returns the failure of the latest step again. */
int icfd_close(icfd_simulation *simulation);

/* The message of this thread's latest failure. It is never NULL, and lasts until the next failure. */
const char *icfd_error(void);

#ifdef __cplusplus
}
#endif

#endif
