// The twin of `working_set.py`.

KERNEL kept_scales(Int start, Int stop, Vector step_factor, Mask excluded, Vector out) {
    for (Int line : span(start, stop)) out[line] = excluded[line] ? 0.0 : sqrt(step_factor[line]);
}

KERNEL likely_moves(Int start, Int stop, Vector candidate, Vector origin, Vector step_factor,
                    double least, double margin, Vector out) {
    for (Int line : span(start, stop)) {
        double distance = fabs(candidate[line] - origin[line]);
        out[line] = margin * (distance + least * sqrt(step_factor[line]));
    }
}

KERNEL held_columns(Int start, Int stop, Primal primal, Vector products, Vector max_change,
                    Mask out) {
    for (Int j : span(start, stop)) {
        double gradient = primal.cost[j] - products[j];
        double lower = primal.bounds.lower(j), upper = primal.bounds.upper(j);
        bool at_bound = primal.candidate[j] == (gradient > 0.0 ? lower : upper);
        bool indifferent = gradient == 0.0 && max_change[j] == 0.0;
        out[j] = (at_bound && fabs(gradient) > max_change[j]) || indifferent || lower == upper;
    }
}

KERNEL slack_rows(Int start, Int stop, Dual dual, Vector activities, Vector max_change, Mask out) {
    for (Int i : span(start, stop)) {
        double below = activities[i] - dual.bounds.lower(i);
        double above = dual.bounds.upper(i) - activities[i];
        out[i] = dual.candidate[i] == 0.0 && below > max_change[i] && above > max_change[i];
    }
}
