/* One aerated phase by Rodas4, with sweepx's step control, written by hand for this one model. It shows what
 * generated code could reach.
 * Each number is a vector of WIDTH parameter sets. The constants are those of equations.sbr_constants. */

#include <math.h>

typedef double vec __attribute__((vector_size(8 * WIDTH)));
typedef long long mask __attribute__((vector_size(8 * WIDTH)));

enum { NH4, NO2, NO3, N2, AOB, NOB, STATES, CONSTANTS = 14, MOST_STEPS = 100000 };

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)

static const double WEIGHTS[6][5] = {
    {0},
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
};
static const double COUPLING[6][5] = {
    {0},
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054},
};
static const double QUADRATIC[5] = {
    10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662};
static const double CUBIC[5] = {
    -0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872};
static const double QUARTIC[6] = {
    -0.14548343901757121, -0.5617172808461124, -0.6144355927901479, -1.143034011489572, 0.5104331635871562, -3.0};

INLINE vec all(double x) { return (vec){0} + x; }
INLINE vec pick(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE vec larger(vec a, vec b) { return pick(a > b, a, b); }
INLINE vec smaller(vec a, vec b) { return pick(a < b, a, b); }
INLINE vec magnitude(vec x) { return (vec)((mask)x & 0x7fffffffffffffffLL); }

/* About 0.9 / x^(1/8), from the bits of x. */
INLINE vec step_factor(vec x) { return (vec)((mask)all(0.9) + ((mask)all(1) >> 3) - ((mask)magnitude(x) >> 3)); }

INLINE int any(mask m) {
    long long found = 0;
    for (int lane = 0; lane < WIDTH; lane++) found |= m[lane];
    return found != 0;
}

INLINE void from_growth(vec aob, vec nob, vec amx, const vec *c, vec *f) {
    f[NH4] = -(c[7] * aob + c[8] * nob + c[9] * amx);
    f[NO2] = c[10] * aob - c[11] * nob - c[12] * amx;
    f[NO3] = c[11] * nob + amx * (1 / 1.14);
    f[N2] = c[13] * amx;
    f[AOB] = aob;
    f[NOB] = nob;
}

INLINE void rates(const vec *y, const vec *c, vec *f) {
    vec nh4 = y[NH4], no2 = y[NO2];
    from_growth(c[0] * nh4 * y[AOB] / (nh4 + c[3]), c[1] * no2 * y[NOB] / (no2 + c[4]),
                c[2] * nh4 * no2 / ((nh4 + c[5]) * (no2 + c[6])), c, f);
}

INLINE vec combined(const double *weights, vec k[6][STATES], int count, int state) {
    vec sum = weights[0] * k[0][state];
    EACH(j, count - 1) sum += weights[j + 1] * k[j + 1][state];
    return sum;
}

/* Fills the stages k and the new states. The populations are eliminated first, which leaves a 2 x 2 system. */
INLINE void step(const vec *y, vec h, const vec *c, vec k[6][STATES], vec *next) {
    vec per_step = 1 / h, d = 4 * per_step, nh4 = y[NH4], no2 = y[NO2];
    vec r3 = 1 / (nh4 + c[3]), r4 = 1 / (no2 + c[4]), r5 = 1 / (nh4 + c[5]), r6 = 1 / (no2 + c[6]);
    vec mu_aob = c[0] * nh4 * r3, mu_nob = c[1] * no2 * r4;
    vec aob_by_nh4 = c[0] * c[3] * r3 * r3 * y[AOB], nob_by_no2 = c[1] * c[4] * r4 * r4 * y[NOB];
    vec shared = c[2] * r5 * r6, amx_by_nh4 = shared * c[5] * r5 * no2, amx_by_no2 = shared * c[6] * r6 * nh4;
    vec per_aob = 1 / (d - mu_aob), per_nob = 1 / (d - mu_nob);
    vec aob_gain = d * per_aob * aob_by_nh4, nob_gain = d * per_nob * nob_by_no2;
    vec m00 = d + c[7] * aob_gain + c[9] * amx_by_nh4, m01 = c[8] * nob_gain + c[9] * amx_by_no2;
    vec m10 = c[12] * amx_by_nh4 - c[10] * aob_gain, m11 = d + c[11] * nob_gain + c[12] * amx_by_no2;
    vec per_determinant = 1 / (m00 * m11 - m01 * m10), quarter = 0.25 * h, b[STATES];

    from_growth(mu_aob * y[AOB], mu_nob * y[NOB], shared * nh4 * no2, c, b);
    EACH(i, 6) {
        if (i) {
            EACH(s, STATES) next[s] = i == 5 ? next[s] + k[4][s] : y[s] + combined(WEIGHTS[i], k, i, s);
            rates(next, c, b);
            EACH(s, STATES) b[s] += per_step * combined(COUPLING[i], k, i, s);
        }
        vec aob = mu_aob * per_aob * b[AOB], nob = mu_nob * per_nob * b[NOB];
        vec b0 = b[NH4] - c[7] * aob - c[8] * nob, b1 = b[NO2] + c[10] * aob - c[11] * nob;
        vec x0 = (m11 * b0 - m01 * b1) * per_determinant, x1 = (m00 * b1 - m10 * b0) * per_determinant;
        vec change[STATES];
        from_growth(aob + aob_gain * x0, nob + nob_gain * x1, amx_by_nh4 * x0 + amx_by_no2 * x1, c, change);
        k[i][NH4] = x0;
        k[i][NO2] = x1;
        EACH(s, STATES - 2) k[i][s + 2] = (b[s + 2] + change[s + 2]) * quarter;
    }
    EACH(s, STATES) next[s] += k[5][s];
}

INLINE vec within(const vec *y, const vec *next, vec k[6][STATES], int s, vec share) {
    vec higher = combined(CUBIC, k, 5, s) + share * combined(QUARTIC, k, 6, s);
    vec bulge = (1 - share) * (combined(QUADRATIC, k, 5, s) + share * higher);
    return y[s] + share * (next[s] - y[s] + bulge);
}

INLINE vec first_step(const vec *y, const vec *c, double rtol, double atol) {
    vec f[STATES], size = all(0), speed = all(0);
    rates(y, c, f);
    EACH(s, STATES) {
        vec weight = 1 / (atol + rtol * magnitude(y[s]));
        size = larger(size, magnitude(y[s]) * weight);
        speed = larger(speed, magnitude(f[s]) * weight);
    }
    return 0.3 * sqrt(sqrt(rtol)) * size / speed;
}

/* `end` gets the states and then the time at which ammonium reaches the set point, or NaN. */
INLINE void follow(vec *y, const vec *c, vec set_point, double rtol, double atol, vec *end) {
    vec t = all(0), h = first_step(y, c, rtol, atol), most_growth = all(6);
    mask going = t == 0;
    EACH(s, STATES + 1) end[s] = all(NAN);
    for (int steps = 0; steps < MOST_STEPS && any(going); steps++) {
        vec k[6][STATES], next[STATES], error = all(0);
        step(y, h, c, k, next);
        EACH(s, STATES) {
            vec scaled = k[5][s] / (atol + rtol * larger(magnitude(y[s]), magnitude(next[s])));
            error += scaled * scaled * (1.0 / STATES);
        }
        mask accurate = error <= 1, crossed = accurate & going & (next[NH4] <= set_point);
        vec factor = larger(smaller(most_growth, step_factor(error)), all(0.2));
        most_growth = pick(accurate, all(6), all(1));
        if (any(crossed)) {
            vec per_fall = 1 / (y[NH4] - next[NH4]), share = (y[NH4] - set_point) * per_fall;
            EACH(i, 4) share += (within(y, next, k, NH4, share) - set_point) * per_fall;
            mask landed = crossed & ((share >= 0.98) | (share <= 1e-6));
            EACH(s, STATES) end[s] = pick(landed, within(y, next, k, s, share), end[s]);
            end[STATES] = pick(landed, t + share * h, end[STATES]);
            factor = pick(crossed, 1.002 * share, factor);
            going &= ~landed;
        }
        mask moves = accurate & going & ~crossed;
        EACH(s, STATES) y[s] = pick(moves, next[s], y[s]);
        t = pick(moves, t + h, t);
        h = pick(going, h * factor, h);
    }
}

void aerate(long count, const double *starts, const double *constants, const double *set_points, double rtol,
            double atol, double *results) {
    for (long first = 0; first < count; first += WIDTH) {
        vec y[STATES], c[CONSTANTS], set_point, end[STATES + 1];
        for (int lane = 0; lane < WIDTH; lane++) {
            long row = first + lane < count ? first + lane : count - 1;
            for (int s = 0; s < STATES; s++) y[s][lane] = starts[row * STATES + s];
            for (int i = 0; i < CONSTANTS; i++) c[i][lane] = constants[row * CONSTANTS + i];
            set_point[lane] = set_points[row];
        }
        follow(y, c, set_point, rtol, atol, end);
        for (int lane = 0; lane < WIDTH && first + lane < count; lane++)
            for (int s = 0; s <= STATES; s++) results[(first + lane) * (STATES + 1) + s] = end[s][lane];
    }
}
