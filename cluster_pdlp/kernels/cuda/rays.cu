// The twin of `rays.py`.

constexpr double CANCELLED = 1e-11, FAR_BOUND = 1e6;

struct RayAxis {
    Bounds bounds;
    Vector step_factor;
};

struct RayStatistics {
    double objective, max_violation, max_scaled_violation, violation_at_point;
    double tolerated_objective, objective_magnitude, max_relative_violation;
};

INLINED double in_cone(bool multipliers, double value, const Bounds& bounds, Int line) {
    double bound = (value > 0.0) == multipliers ? bounds.lower(line) : bounds.upper(line);
    return is_finite(bound) == multipliers ? value : 0.0;
}

KERNEL project(Int start, Int stop, Flag multipliers, RayAxis axis, Vector ray, Tally tally) {
    double largest = 0.0;
    for (Int line : span(start, stop)) {
        ray[line] = in_cone(multipliers, ray[line], axis.bounds, line);
        largest = larger(largest, fabs(ray[line]) / sqrt(axis.step_factor[line]));
    }
    tally.add(largest);
}

KERNEL normalize(Int start, Int stop, RayAxis axis, double largest, double noise, Vector ray) {
    for (Int line : span(start, stop)) {
        double value = ray[line] / largest;
        ray[line] = fabs(value) < noise * sqrt(axis.step_factor[line]) ? 0.0 : value;
    }
}

KERNEL own_terms(Int start, Int stop, Flag multipliers, RayAxis axis, Vector cost, Vector ray,
                 Tally tally) {
    RayStatistics total = {};
    for (Int line : span(start, stop)) {
        double lower = axis.bounds.lower(line), upper = axis.bounds.upper(line);
        double term = multipliers ? bound_term(ray[line], lower, upper) : -cost[line] * ray[line];
        total.objective += term;
        total.objective_magnitude += fabs(term);
        total.tolerated_objective += fabs(ray[line]) + fabs(term);
    }
    tally.add(total);
}

KERNEL across_terms(Int start, Int stop, Flag multipliers, RayAxis axis, Vector point,
                    Vector products, Vector sizes, Tally tally) {
    RayStatistics total = {};
    for (Int line : span(start, stop)) {
        double value = multipliers ? -products[line] : products[line];
        double allowed = in_cone(multipliers, value, axis.bounds, line);
        double bound = allowed > 0.0 ? axis.bounds.lower(line) : axis.bounds.upper(line);
        if (multipliers && fabs(bound) > FAR_BOUND && fabs(value) <= CANCELLED * sizes[line])
            allowed = 0.0;
        if (multipliers && allowed != 0.0) {
            total.objective += allowed * bound;
            total.objective_magnitude += fabs(bound) * sizes[line];
        }
        double violation = fabs(value - allowed), scale = sqrt(axis.step_factor[line]);
        total.max_violation = larger(total.max_violation, violation);
        total.max_scaled_violation = larger(total.max_scaled_violation, violation * scale);
        total.violation_at_point += violation * fabs(point[line]);
        if (violation > total.max_relative_violation * fabs(sizes[line]))
            total.max_relative_violation = violation / fabs(sizes[line]);
    }
    tally.add(total);
}
