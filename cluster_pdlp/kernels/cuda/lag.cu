// The twin of `lag.py`.

struct Lag {
    Numbers places, lines;
    Vector scales, costs, origin, anchor, candidate, point;
};

KERNEL follow(Int start, Int stop, Lag lag, Floats offsets, double step, Int k) {
    double pull = step / (1.0 + step), weight = double(k + 1) / double(k + 2);
    for (Int at : span(start, stop)) {
        Int j = lag.lines[at];
        double u = lag.point[j], anchor = lag.anchor[j];
        double move = pull * ((lag.origin[j] - u) + lag.scales[at] * offsets[lag.places[at]]);
        lag.candidate[j] = u + move;
        lag.point[j] = anchor + weight * ((u - anchor) + 2.0 * move);
    }
}

KERNEL set_costs(Int start, Int stop, Lag lag, Vector products, Floats out) {
    for (Int at : span(start, stop))
        out[lag.places[at]] = lag.scales[at] * (lag.costs[at] + products[lag.lines[at]]);
}
