// The twin of `adaptive.py`.

struct AdaptiveMove {
    double length_squared, value;
};

INLINED double descend(const Primal& primal, Int j, double x, double product, double tau) {
    double descent = x - tau * primal.step_factor[j] * (primal.cost[j] - product);
    return clip(descent, primal.bounds.lower(j), primal.bounds.upper(j));
}

INLINED double ascend(const Dual& dual, Int i, double y, double product, double sigma) {
    double step = sigma * dual.step_factor[i];
    return ascent(y, step, dual.bounds.lower(i), dual.bounds.upper(i), product, 0.0);
}

KERNEL try_primal(Int start, Int stop, Primal primal, Vector x, Vector products, double tau,
                  Vector reflected, Tally tally) {
    AdaptiveMove total = {};
    for (Int j : span(start, stop)) {
        double next = primal.candidate[j] = descend(primal, j, x[j], products[j], tau);
        reflected[j] = 2.0 * next - x[j];
        total.length_squared += squared(next - x[j]) / primal.step_factor[j];
    }
    tally.add(total);
}

KERNEL try_dual(Int start, Int stop, Dual dual, Vector y, Vector activities, Vector reflected,
                double sigma, Vector moves, Tally tally) {
    AdaptiveMove total = {};
    for (Int i : span(start, stop)) {
        double next = dual.candidate[i] = ascend(dual, i, y[i], reflected[i], sigma);
        double move = moves[i] = next - y[i];
        total.length_squared += squared(move) / dual.step_factor[i];
        total.value += move * 0.5 * (reflected[i] - activities[i]);
    }
    tally.add(total);
}

KERNEL accept(Int start, Int stop, Vector candidate, Vector current, Vector average, double share) {
    for (Int k : span(start, stop)) {
        current[k] = candidate[k];
        average[k] += share * (candidate[k] - average[k]);
    }
}

KERNEL reach_primal(Int start, Int stop, Primal primal, Vector products, double tau, Tally tally) {
    AdaptiveMove total = {};
    for (Int j : span(start, stop)) {
        double x = primal.candidate[j], move = descend(primal, j, x, products[j], tau) - x;
        total.length_squared += squared(move) / primal.step_factor[j];
        total.value -= move * (primal.cost[j] - products[j]);
    }
    tally.add(total);
}

KERNEL reach_dual(Int start, Int stop, Dual dual, Vector activities, double sigma, Tally tally) {
    AdaptiveMove total = {};
    for (Int i : span(start, stop)) {
        double y = dual.candidate[i], next = ascend(dual, i, y, activities[i], sigma);
        double lower = dual.bounds.lower(i) - activities[i];
        double upper = dual.bounds.upper(i) - activities[i];
        total.length_squared += squared(next - y) / dual.step_factor[i];
        total.value += next * y > 0.0 ? (next - y) * (y > 0.0 ? lower : upper)
                                      : bound_term(next, lower, upper) - bound_term(y, lower, upper);
    }
    tally.add(total);
}
