// The twin of `statistics.py`.

enum ReducedCostRule { FINITE_BOUNDS, NEAR_BOUNDS, ACTIVE_BOUNDS };

struct Errors {
    double dual_objective, residual_squared, max_residual, max_relative_residual, complementarity;
    double weighted_residual, scaled_residual_squared;

    INLINED void add(double residual, double size, double weight, double multiplier, double bound,
                     double value, double factor) {
        if (multiplier == 0.0) bound = 0.0;
        dual_objective += multiplier * bound;
        residual_squared += squared(residual);
        max_residual = larger(max_residual, residual);
        max_relative_residual = larger(max_relative_residual, residual / size);
        complementarity += fabs(multiplier * (value - bound));
        weighted_residual += fabs(weight) * residual;
        scaled_residual_squared += factor * squared(residual);
    }
};

struct AxisStatistics {
    Errors errors, active_errors;
    double primal_objective, size_squared, distance_squared, excluded_residual_squared;
};

INLINED double bound_term(double multiplier, double lower, double upper) {
    return multiplier == 0.0 ? 0.0 : multiplier * (multiplier > 0.0 ? lower : upper);
}

INLINED double reduced_cost(Int rule, double gradient, double x, double bound) {
    if (rule == FINITE_BOUNDS) return is_finite(bound) ? gradient : 0.0;
    return fabs(x - bound) <= (rule == NEAR_BOUNDS ? fabs(x) : 0.0) ? gradient : 0.0;
}

KERNEL reduced_costs(Int start, Int stop, Primal primal, Vector products, Int rule, Vector out) {
    for (Int j : span(start, stop)) {
        double gradient = primal.cost[j] - products[j];
        double bound = gradient > 0.0 ? primal.bounds.lower(j) : primal.bounds.upper(j);
        out[j] = reduced_cost(rule, gradient, primal.candidate[j], bound);
    }
}

KERNEL column_statistics(Int start, Int stop, Primal primal, Vector products, Int rule,
                         Tally tally) {
    AxisStatistics total = {};
    for (Int j : span(start, stop)) {
        double x = primal.candidate[j], cost = primal.cost[j], factor = primal.step_factor[j];
        double gradient = cost - products[j], size = primal.unit + fabs(primal.cost_size[j]);
        double bound = gradient > 0.0 ? primal.bounds.lower(j) : primal.bounds.upper(j);
        double reduced = reduced_cost(rule, gradient, x, bound);
        total.errors.add(fabs(gradient - reduced), size, x, reduced, bound, x, factor);
        reduced = reduced_cost(ACTIVE_BOUNDS, gradient, x, bound);
        total.active_errors.add(fabs(gradient - reduced), size, x, reduced, bound, x, factor);
        total.excluded_residual_squared +=
            primal.excluded[j] * factor * squared(gradient - reduced);
        total.primal_objective += cost * x;
        total.size_squared += squared(x) / factor;
        total.distance_squared += squared(x - primal.origin[j]) / factor;
    }
    tally.add(total);
}

KERNEL row_statistics(Int start, Int stop, Dual dual, Vector activities, Tally tally) {
    AxisStatistics total = {};
    for (Int i : span(start, stop)) {
        double y = dual.candidate[i], activity = activities[i], factor = dual.step_factor[i];
        double lower = dual.bounds.lower(i), upper = dual.bounds.upper(i);
        double nearest = clip(activity, lower, upper), residual = fabs(activity - nearest);
        double size = dual.unit + fabs(nearest);
        total.errors.add(residual, size, y, y, y > 0.0 ? lower : upper, activity, factor);
        total.excluded_residual_squared += dual.excluded[i] * factor * squared(residual);
        total.size_squared += squared(y) / factor;
        total.distance_squared += squared(y - dual.origin[i]) / factor;
    }
    total.active_errors = total.errors;
    tally.add(total);
}
