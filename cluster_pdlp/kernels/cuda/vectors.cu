// The twin of `vectors.py`, and the kernels that stand in for NumPy's loops.

struct Bounds {
    Vector lowers, uppers;  // a bound that all lines share is stored once
    INLINED double lower(Int line) const { return lowers[lowers.size > 1 ? line : 0]; }
    INLINED double upper(Int line) const { return uppers[uppers.size > 1 ? line : 0]; }
};

struct Primal {
    Vector cost;
    Bounds bounds;
    Vector step_factor, anchor, candidate;
    Mask excluded;
};

struct Dual {
    Bounds bounds;
    Vector step_factor, anchor, candidate;
    Mask excluded;
};

INLINED double clip(double value, double lower, double upper) {
    value = value < lower ? lower : value;
    return value > upper ? upper : value;
}

INLINED double ascent(double y, double step, double lower, double upper, double product,
                      double kink) {
    return clip(kink, y + step * (lower - product), y + step * (upper - product));
}

// Sums a[k] * b[k].
KERNEL inner(Int start, Int stop, Vector a, Vector b, Tally tally) {
    double total = 0.0;
    for (Int k : span(start, stop)) total += a[k] * b[k];
    tally.add(total);
}

// Gathers: out = vector[positions].
KERNEL take_entries(Int start, Int stop, Indices positions, Vector vector, Vector out) {
    for (Int k : span(start, stop)) out[k] = vector[positions[k]];
}

// Scatters: out[positions] = values. No position may repeat.
KERNEL put_entries(Int start, Int stop, Indices positions, Vector values, Vector out) {
    for (Int k : span(start, stop)) out[positions[k]] = values[k];
}

// Combines `values` into out[positions], by sum, maximum or minimum. No position may repeat.
KERNEL combine_entries(Int start, Int stop, Indices positions, Int mode, Vector values,
                       Vector out) {
    for (Int k : span(start, stop))
        out[positions[k]] = combined(mode, out[positions[k]], values[k]);
}
