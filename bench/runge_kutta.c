/* Classical RK4 for x_i' = DRIFT(x, i) + the sum over links of weight * CURVE(x_source(t - lag)).

   It is written for speed: vectors across trajectories, every size a constant, and a ring that
   keeps the curve at each half step, so that it is computed once. compiled.py writes equation.h. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

struct link {
  int target, source, lag; /* in half steps */
  double weight;
};

#include "equation.h"

typedef double Lanes[WIDE];
typedef Lanes State[N];

#define EACH(...)                                                       \
  for (int i = 0; i < N; ++i) {                                         \
    _Pragma("omp simd") for (int b = 0; b < WIDE; ++b) { __VA_ARGS__; } \
  }

static inline void add_links(State* restrict ring, unsigned now, State sums) {
  EACH(sums[i][b] = 0)
  for (unsigned k = 0; k < sizeof links / sizeof *links; ++k) {
    const double* curve = ring[(now - links[k].lag) % RING][links[k].source];
#pragma omp simd
    for (int b = 0; b < WIDE; ++b) sums[links[k].target][b] += links[k].weight * curve[b];
  }
}

/* `pasts` holds PAST half steps for each of `n_pasts` blocks, which repeat. `out` is (trajectory,
   step, N_SEEN). With KEEPS_PAST each past is replaced by the run's end. */
void integrate(State* pasts, int n_pasts, int n_blocks, int n_steps, double* restrict out) {
  State* ring = aligned_alloc(64, RING * sizeof(State));
  State x, slope, middle, end, trial, k2, k3, k4, next;
  for (int block = 0; block < n_blocks; ++block) {
    State* past = pasts + (size_t)(block % n_pasts) * PAST;
    for (int row = 0; row < PAST; ++row) EACH(ring[row][i][b] = curve(past[row][i][b]))
    unsigned now = PAST - 1;
    memcpy(x, past[now], sizeof x);
    add_links(ring, now, end);
    EACH(slope[i][b] = DRIFT(x) + end[i][b])
    for (int step = 0; step < n_steps; ++step) {
      for (int substep = 0; substep < SUBSTEPS; ++substep, now += 2) {
        add_links(ring, now + 1, middle);
        add_links(ring, now + 2, end);
        EACH(trial[i][b] = x[i][b] + H / 2 * slope[i][b])
        EACH(k2[i][b] = DRIFT(trial) + middle[i][b])
        EACH(trial[i][b] = x[i][b] + H / 2 * k2[i][b])
        EACH(k3[i][b] = DRIFT(trial) + middle[i][b])
        EACH(trial[i][b] = x[i][b] + H * k3[i][b])
        EACH(next[i][b] =
                 x[i][b] +
                 H / 6 * (slope[i][b] + 2 * (k2[i][b] + k3[i][b]) + DRIFT(trial) + end[i][b]))
        EACH(k4[i][b] = DRIFT(next) + end[i][b];
             trial[i][b] = (x[i][b] + next[i][b]) / 2 + H / 8 * (slope[i][b] - k4[i][b]))
        EACH(x[i][b] = next[i][b]; slope[i][b] = k4[i][b]; if (i < N_SEEN) {
          ring[(now + 1) % RING][i][b] = curve(trial[i][b]);
          ring[(now + 2) % RING][i][b] = curve(next[i][b]);
        })
        const long row = (long)now + 2 - 2L * SUBSTEPS * n_steps;
        if (KEEPS_PAST && row >= 0) memcpy(past[row], x, sizeof x);
        if (KEEPS_PAST && row >= 1) memcpy(past[row - 1], trial, sizeof x);
      }
      for (int b = 0; b < WIDE; ++b) {
        double* own = out + (((size_t)block * WIDE + b) * n_steps + step) * N_SEEN;
        for (int i = 0; i < N_SEEN; ++i) own[i] = x[i][b];
      }
    }
  }
  free(ring);
}
