// The twin of `shifting.py`.

KERNEL shift_columns(Int start, Int stop, Numbers lines, Primal primal, Vector products,
                     Shifted out) {
    for (Int place : span(start, stop)) {
        Int j = lines[place];
        double scale = sqrt(primal.step_factor[j]), inverse = 1.0 / scale;
        out.lower[place] = inverse * (primal.bounds.lower(j) - primal.origin[j]);
        out.upper[place] = inverse * (primal.bounds.upper(j) - primal.origin[j]);
        out.cost_or_kink[place] = scale * (primal.cost[j] - products[j]);
    }
}

KERNEL shift_rows(Int start, Int stop, Numbers lines, Dual dual, Vector activities, Shifted out) {
    for (Int place : span(start, stop)) {
        Int i = lines[place];
        double scale = sqrt(dual.step_factor[i]);
        out.lower[place] = scale * (dual.bounds.lower(i) - activities[i]);
        out.upper[place] = scale * (dual.bounds.upper(i) - activities[i]);
        out.cost_or_kink[place] = -dual.origin[i] / scale;
    }
}

KERNEL unshift_columns(Int start, Int stop, Numbers lines, Floats candidates, Shifted shifted,
                       Primal primal) {
    for (Int place : span(start, stop)) {
        Int j = lines[place];
        double offset = candidates[place];
        double x = primal.origin[j] + sqrt(primal.step_factor[j]) * offset;
        if (offset == shifted.upper[place]) x = infinity();
        if (offset == shifted.lower[place]) x = -infinity();
        primal.candidate[j] = clip(x, primal.bounds.lower(j), primal.bounds.upper(j));
    }
}

KERNEL unshift_rows(Int start, Int stop, Numbers lines, Floats candidates, Shifted shifted,
                    Dual dual) {
    for (Int place : span(start, stop)) {
        Int i = lines[place];
        double offset = candidates[place], kink = shifted.cost_or_kink[place];
        double y = dual.origin[i] + sqrt(dual.step_factor[i]) * offset;
        double least = offset < kink ? -infinity() : 0.0, most = offset > kink ? infinity() : 0.0;
        dual.candidate[i] = clip(y, least, most);
    }
}

KERNEL spread(Int start, Int stop, Numbers lines, Floats packed, Vector step_factor, Vector out) {
    for (Int place : span(start, stop))
        out[lines[place]] = sqrt(step_factor[lines[place]]) * packed[place];
}

KERNEL collect(Int start, Int stop, Numbers lines, Vector whole, Vector step_factor, Floats out) {
    for (Int place : span(start, stop))
        out[place] = sqrt(step_factor[lines[place]]) * whole[lines[place]];
}

KERNEL park(Int start, Int stop, Numbers lines, Floats packed, Floats out) {
    for (Int place : span(start, stop)) out[lines[place]] = packed[place];
}

KERNEL add_parked(Int start, Int stop, Numbers lines, Floats packed, double base, Floats out) {
    for (Int place : span(start, stop)) out[lines[place]] += packed[place] - base;
}

KERNEL unpark(Int start, Int stop, Numbers lines, Floats whole, Floats out) {
    for (Int place : span(start, stop)) out[place] = whole[lines[place]];
}
